import { createInterface } from "node:readline";
import type Docker from "dockerode";
import { z } from "zod";
import type { Fault, RegistryLogin } from "../../../../protocol/task.ts";
import { formatBytes, formatDuration } from "../../../../protocol/units.ts";
import { TaskFailure } from "../../../task/stage.ts";
import { engineWords, statusOf } from "../engine.ts";
import { splitReference } from "./image-reference.ts";

const PullEvent = z.object({
  id: z.string().optional(),
  status: z.string().optional(),
  error: z.string().optional(),
  errorDetail: z.object({ message: z.string().optional() }).optional(),
  progressDetail: z.object({ current: z.number().optional(), total: z.number().optional() }).nullish(),
});

const PROGRESS_EVERY_MS = 3000;

export function pullFailure(image: string, words: string, fault: Fault): TaskFailure {
  const message = `Could not pull ${image}: ${words}`;
  return new TaskFailure({ state: "failed", reason: "image_pull_failed", fault, message });
}

/** The engine gives most failures the same status, so only their words tell a wrong name from an outage. */
export function blame(words: string): Fault {
  if (/no space left|read-only file system|input\/output error/i.test(words)) return "host";
  const refusal =
    /manifest.*unknown|not found|does not exist|denied|unauthori[sz]ed|authentication required|authorization failed|no basic auth|forbidden|invalid reference|no matching manifest|cannot be used on this platform|unsupported media ?type/i;
  return refusal.test(words) ? "build" : "upstream";
}

export interface Pull {
  readonly image: string;
  readonly login: RegistryLogin | undefined;
  /** How long it may make no progress. */
  readonly stallMs: number;
  readonly signal: AbortSignal;
  readonly say: (line: string) => void;
}

/** Pulls one image, telling of its progress in lines fit for a log. Fails with a `TaskFailure`. */
export async function pullImage(docker: Docker, { image, login, stallMs, signal, say }: Pull): Promise<void> {
  const stalled = new AbortController();
  const timer = setTimeout(() => stalled.abort(), stallMs);
  const abortSignal = AbortSignal.any([signal, stalled.signal]);
  const auth = login && { username: login.username, password: login.password, serveraddress: login.registry };
  try {
    const stream = await docker.createImage({ ...splitReference(image), authconfig: auth, abortSignal });
    let saidAt = performance.now();
    const lastLines = new Map<string | undefined, string>();
    for await (const line of createInterface({ input: stream, signal: abortSignal })) {
      if (line.trim() === "") continue;
      const { id, status = "", error, errorDetail, progressDetail } = PullEvent.parse(JSON.parse(line));
      const words = errorDetail?.message ?? error;
      if (words !== undefined) throw pullFailure(image, words, blame(words));
      // The engine counts down to each retry aloud, which is no progress.
      if (status.startsWith("Retrying")) continue;
      // The containerd image store reports each layer ten times a second, whether or not it has moved.
      if (lastLines.get(id) === line) continue;
      lastLines.set(id, line);
      timer.refresh();
      const { current, total } = progressDetail ?? {};
      if (current !== undefined && performance.now() - saidAt < PROGRESS_EVERY_MS) continue;
      saidAt = performance.now();
      const amount = current !== undefined && total ? ` ${formatBytes(current)} of ${formatBytes(total)}` : "";
      say(`${id ? `${id}: ` : ""}${status}${amount}`);
    }
    abortSignal.throwIfAborted();
  } catch (error) {
    if (error instanceof TaskFailure || signal.aborted) throw error;
    if (stalled.signal.aborted) throw pullFailure(image, `no progress for ${formatDuration(stallMs)}.`, "upstream");
    const words = engineWords(error);
    throw pullFailure(image, words, statusOf(error) === undefined ? "host" : blame(words));
  } finally {
    clearTimeout(timer);
    stalled.abort();
  }
}
