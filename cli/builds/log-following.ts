import { setTimeout as sleep } from "node:timers/promises";
import { hasEnded } from "../../protocol/build-state.ts";
import type { BuildDetail, Waiting } from "../../protocol/builds.ts";
import type { Client } from "../client/client.ts";
import type { LogOptions } from "../client/options.ts";
import { note } from "../terminal/output.ts";

export type LogSink = (bytes: Uint8Array, attempt: number) => Promise<void>;

/** A build on an idle farm has started by the first look, and nothing is said. */
const FIRST_LOOK_MS = 400;
/** Looks grow rarer, so that a full queue of waiting commands stays well within its team's rate limit. */
const pauseAfter = (lastMs: number) => Math.min(Math.max(3000, lastMs * 2), 60_000);
/** The figures in a message change with every build ahead; only a new reason is news at once. */
const REPEAT_AFTER_MS = 30_000;

async function reportWaiting(client: Client, id: string, signal: AbortSignal): Promise<void> {
  let said: (Waiting & { at: number }) | undefined;
  try {
    for (let pause = FIRST_LOOK_MS; ; pause = pauseAfter(pause)) {
      await sleep(pause, undefined, { signal });
      const { state, waiting } = await client.getBuild(id, { signal });
      if (state !== "queued") return;
      if (!waiting || waiting.message === said?.message) continue;
      if (waiting.reason === said?.reason && Date.now() - said.at < REPEAT_AFTER_MS) continue;
      note(`waiting: ${waiting.message}`);
      said = { ...waiting, at: Date.now() };
    }
  } catch {
    // Either the log has begun, or the master has failed in a way that reading the log will report.
  }
}

/** Copies one attempt's log, saying what the build waits for until it begins. */
export async function copyLog(
  client: Client,
  id: string,
  from: LogOptions & { attempt: number },
  sink: LogSink,
): Promise<void> {
  const begun = new AbortController();
  const reporting = from.follow && reportWaiting(client, id, begun.signal);
  try {
    for await (const bytes of client.readLog(id, from)) {
      begun.abort();
      await sink(bytes, from.attempt);
    }
  } finally {
    begun.abort();
    await reporting;
  }
}

/** Follows an attempt and all that come after it, and gives the build as it ended. */
export async function followBuild(
  client: Client,
  id: string,
  from: LogOptions & { attempt: number },
  sink: LogSink,
): Promise<BuildDetail> {
  for (let position = from; ; position = { attempt: position.attempt + 1 }) {
    const { attempt } = position;
    await copyLog(client, id, { ...position, follow: true }, sink);
    let build = await client.getBuild(id);
    // A log may close a moment before its attempt's end is stored.
    while (build.attempt === attempt && !hasEnded(build.state))
      build = await sleep(100).then(() => client.getBuild(id));
    if (build.attempt <= attempt) return build;
    const ended = build.attempts.find((other) => other.attempt === attempt);
    const why = ended ? ` on ${ended.agent} ended: ${ended.message ?? ended.state}` : " ended";
    note(`attempt ${attempt}${why}\nGoing on with attempt ${attempt + 1}.`);
  }
}
