import type { Tiers } from "../blobs/tiers.ts";
import { MEMBER_BYTES, type Place } from "./gzip-members.ts";
import { LiveLog } from "./live-log.ts";
import { LogFile } from "./log-file.ts";
import { LogClosedError, LogWriter } from "./log-writer.ts";
import { Turnstile } from "./turnstile.ts";

export { LogGapError } from "./live-log.ts";
export { LogClosedError } from "./log-writer.ts";

export interface LogStoreOptions extends Tiers {
  /** False from the moment that another master could have taken over. */
  readonly leading: () => boolean;
}

export interface LogRange {
  readonly offset: number;
  /** The most bytes to give. */
  readonly limit?: number | undefined;
  /** Wait for more while the log is open. */
  readonly follow: boolean;
  /** Aborting it makes the reader throw its reason. */
  readonly signal?: AbortSignal | undefined;
}

/** These bound the descriptors and the buffers in use, however many logs and readers there are. */
const WRITES_AT_ONCE = 128;
const READS_AT_ONCE = 16;

/** The logs of all tasks, as bytes addressed by offset. Readers see only what is durable. */
export class LogStore {
  readonly #options: LogStoreOptions;
  readonly #live = new Map<string, LiveLog>();
  readonly #writes = new Turnstile(WRITES_AT_ONCE);
  readonly #reads = new Turnstile(READS_AT_ONCE);
  #closed = false;

  constructor(options: LogStoreOptions) {
    this.#options = options;
  }

  /** From now until `finish`, followers wait for more. */
  open(taskId: string): void {
    this.#liveLog(taskId);
  }

  isOpen(taskId: string): boolean {
    return this.#live.has(taskId);
  }

  /**
   * Opens the log if need be, drops the bytes that it already has, and resolves with its size once the rest are
   * durable. The caller must not change them until then. After a failure the log can go on from its `size`.
   */
  append(taskId: string, offset: number, bytes: Uint8Array): Promise<number> {
    return this.#liveLog(taskId).append(offset, bytes);
  }

  /** Waits for pending appends, ends the log's followers, and gives its size. */
  async finish(taskId: string): Promise<number> {
    const log = this.#live.get(taskId);
    if (!log) return this.size(taskId);
    try {
      return (await log.settled()).offset;
    } finally {
      if (this.#live.get(taskId) === log) this.#live.delete(taskId);
      log.end();
    }
  }

  /** 0 for a log that is empty, unknown or aged out. */
  async size(taskId: string): Promise<number> {
    return (await this.#extent(new LogFile(this.#options, taskId), this.#live.get(taskId))).offset;
  }

  async *read(taskId: string, { offset, limit, follow, signal }: LogRange): AsyncGenerator<Uint8Array> {
    const file = new LogFile(this.#options, taskId);
    const live = this.#live.get(taskId);
    const stop = offset + (limit ?? Number.POSITIVE_INFINITY);
    let end = await this.#extent(file, live);
    let place: Place | undefined;
    for (let next = offset; next < stop; ) {
      signal?.throwIfAborted();
      if (this.#closed) throw new LogClosedError();
      if (next < end.offset) {
        const until = end;
        const from: Place = place ?? (await this.#reads.pass(() => file.locate(offset)));
        const piece = await this.#reads.pass(() => file.read(from, until));
        yield piece.bytes.subarray(next - from.offset, Math.min(stop, piece.end.offset) - from.offset);
        place = piece.end;
        next = place.offset;
      } else {
        if (!follow || !live) return;
        const wasLast = live.ended;
        const added = await live.grown(end.offset, signal);
        // A slow follower holds on to what it is given, so a large write is left to be read in pieces.
        const handy = added && added.bytes.length > 0 && added.bytes.length <= MEMBER_BYTES;
        if (handy && added.end.offset - added.bytes.length === next) {
          yield added.bytes.subarray(0, stop - next);
          place = added.end;
          next = place.offset;
        }
        end = await live.extent();
        if (wasLast && next >= end.offset) return;
      }
    }
  }

  /** Fails every reader and every append not yet begun, and waits for the writes in hand. */
  async close(): Promise<void> {
    this.#closed = true;
    const logs = [...this.#live.values()];
    this.#live.clear();
    for (const log of logs) log.end();
    await Promise.all(logs.map((log) => log.idle()));
  }

  #extent(file: LogFile, live: LiveLog | undefined): Promise<Place> {
    return live?.extent() ?? this.#reads.pass(() => file.locate(Number.POSITIVE_INFINITY));
  }

  #liveLog(taskId: string): LiveLog {
    let log = this.#live.get(taskId);
    if (!log) {
      const writer = new LogWriter(this.#options.blobDir, taskId, () => !this.#closed && this.#options.leading());
      log = new LiveLog(writer, this.#writes);
      this.#live.set(taskId, log);
    }
    return log;
  }
}
