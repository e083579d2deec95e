import { setTimeout as pause } from "node:timers/promises";
import type { EventData } from "../../protocol/events.ts";
import { toBuild } from "../builds/build-records.ts";
import type { EventLog } from "./event-log.ts";

export interface Reader {
  /** The id of the last event that it has seen. */
  readonly after: string | undefined;
  readonly digest: boolean;
  sees(team: string): boolean;
  /** Asked before each write: a stream must not outlive its token. */
  admitted(): boolean;
  readonly signal: AbortSignal;
}

const HEARTBEAT_MS = 10_000;
const DIGEST_GAP_MS = 250;
/** Long enough for a busy farm's events to share a write. */
const EVENT_GAP_MS = 20;
const CHUNK_CHARACTERS = 64 * 1024;
const MOST_DIGEST_BUILDS = 100;

const frame = (id: string, name: keyof EventData, json: string) => `id: ${id}\nevent: ${name}\ndata: ${json}\n\n`;

function event<Name extends keyof EventData>(id: string, name: Name, data: EventData[Name]): string {
  return frame(id, name, JSON.stringify(data));
}

type Chunk = readonly [text: string, next: number];

function eventsFrom(log: EventLog, from: number, reader: Reader): Chunk {
  let text = "";
  let position = from;
  while (position < log.head && text.length < CHUNK_CHARACTERS) {
    const entry = log.at(position++);
    if (entry?.kind === "agent") text += event(log.idOf(position), "agent", entry.agent);
    else if (entry?.kind === "settings") text += event(log.idOf(position), "settings", {});
    else if (entry?.kind === "build" && reader.sees(entry.build.team)) {
      entry.json ??= JSON.stringify(toBuild(entry.build));
      text += frame(log.idOf(position), "build", entry.json);
    }
  }
  return [text, position];
}

function digestFrom(log: EventLog, from: number, reader: Reader): Chunk {
  if (from === log.head) return ["", from];
  const ids = new Set<string>();
  let [agents, settings] = [false, false];
  for (let position = from; position < log.head; position++) {
    const entry = log.at(position);
    const build = entry?.kind === "build" ? entry.build : entry?.kind === "progress" ? entry : undefined;
    if (build && ids.size <= MOST_DIGEST_BUILDS && reader.sees(build.team)) ids.add(build.id);
    agents ||= entry?.kind === "agent";
    settings ||= entry?.kind === "settings";
  }
  const builds = ids.size > MOST_DIGEST_BUILDS ? null : [...ids];
  return [event(log.idOf(log.head), "changes", { builds, agents, settings }), log.head];
}

/** Server-sent events. Nothing is made until the last chunk has been taken, so a slow reader has no backlog. */
export async function* eventStream(log: EventLog, reader: Reader): AsyncGenerator<string> {
  const { after, digest, signal } = reader;
  let position = after === undefined ? log.head : (log.positionOf(after) ?? Infinity);
  // No term is 0, so a reader that is cut off before its reset is told on its next connection.
  const readyId = log.keeps(position) ? log.idOf(position) : "0-0";
  yield event(readyId, "ready", { heartbeatSeconds: HEARTBEAT_MS / 1000 });

  let wroteAt = performance.now();
  while (!signal.aborted && reader.admitted()) {
    const [text, next]: Chunk = log.keeps(position)
      ? (digest ? digestFrom : eventsFrom)(log, position, reader)
      : [event(log.idOf(log.head), "reset", {}), log.head];
    position = next;
    if (text !== "" || performance.now() - wroteAt >= HEARTBEAT_MS) {
      yield text || event(log.idOf(position), "heartbeat", {});
      wroteAt = performance.now();
    }
    if (position === log.head && !signal.aborted) await log.sleep(wroteAt + HEARTBEAT_MS - performance.now(), signal);
    const gapMs = digest ? wroteAt + DIGEST_GAP_MS - performance.now() : EVENT_GAP_MS;
    await pause(text.length < CHUNK_CHARACTERS ? Math.max(0, gapMs) : 0);
  }
}
