import { appendFileSync, existsSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type Docker from "dockerode";
import { z } from "zod";
import type { TaskDirectory } from "../../task/task-directory.ts";

/** It only has to hold what a task prints while its agent is away. */
export const ENGINE_LOG = { Type: "local", Config: { "max-size": "16m", "max-file": "2", compress: "false" } };

const HEADER_BYTES = 8;

/** A message of one stream: its time, as text that sorts, and its place among those with that time. */
const Place = z.object({ time: z.string(), count: z.int() });
type Place = z.output<typeof Place>;

const Cursor = z.object({ format: z.literal(1), streams: z.record(z.string(), Place) });

interface Message {
  readonly stream: string;
  readonly time: string;
  readonly bytes: Buffer;
}

/** The whole messages that each chunk completes. */
async function* messagesOf(chunks: AsyncIterable<Buffer | string>): AsyncGenerator<Message[]> {
  let rest = Buffer.alloc(0);
  for await (const chunk of chunks) {
    const messages: Message[] = [];
    rest = Buffer.concat([rest, Buffer.from(chunk)]);
    while (rest.length >= HEADER_BYTES && rest.length >= HEADER_BYTES + rest.readUint32BE(4)) {
      const body = rest.subarray(HEADER_BYTES, HEADER_BYTES + rest.readUint32BE(4));
      const space = body.indexOf(" ");
      const message = {
        stream: String(rest[0]),
        time: body.toString("latin1", 0, space),
        bytes: body.subarray(space + 1),
      };
      // The stream after stdout and stderr is the engine's own.
      if (["1", "2"].includes(message.stream)) messages.push(message);
      rest = rest.subarray(HEADER_BYTES + body.length);
    }
    yield messages;
  }
}

const isAfter = (place: Place, other: Place) =>
  place.time > other.time || (place.time === other.time && place.count > other.count);

/** Copies what the engine has logged of a container to the task's output, going on from where any earlier agent left off. */
export class EngineLog {
  readonly #container: Docker.Container;
  readonly #output: string;
  readonly #cursor: string;

  constructor(container: Docker.Container, directory: TaskDirectory) {
    this.#container = container;
    this.#output = directory.output;
    this.#cursor = join(directory.root, "engine-log-cursor");
  }

  /** Until the container has stopped. */
  async copy(abortSignal: AbortSignal): Promise<void> {
    const copied = existsSync(this.#cursor) ? Cursor.parse(JSON.parse(readFileSync(this.#cursor, "utf8"))).streams : {};
    // Once a stream has caught up it is never compared again, so a clock that is set back loses nothing.
    const behind = new Map(Object.entries(copied));
    const latest = new Map<string, Place>();
    const options = { follow: true, stdout: true, stderr: true, timestamps: true, abortSignal } as const;
    for await (const messages of messagesOf(await this.#container.logs(options))) {
      const fresh: Buffer[] = [];
      for (const { stream, time, bytes } of messages) {
        const [previous, goal] = [latest.get(stream), behind.get(stream)];
        const place = { time, count: previous?.time === time ? previous.count + 1 : 1 };
        latest.set(stream, place);
        if (goal && !isAfter(place, goal)) continue;
        behind.delete(stream);
        copied[stream] = place;
        fresh.push(bytes);
      }
      abortSignal.throwIfAborted();
      if (fresh.length === 0) continue;
      writeFileSync(`${this.#cursor}.new`, JSON.stringify({ format: 1, streams: copied }));
      appendFileSync(this.#output, Buffer.concat(fresh));
      renameSync(`${this.#cursor}.new`, this.#cursor);
    }
  }
}
