import type { Place } from "./gzip-members.ts";
import type { LogWriter } from "./log-writer.ts";
import { Turnstile } from "./turnstile.ts";

/** The bytes do not join on to what is stored. The sender must go back to `size`. */
export class LogGapError extends Error {
  readonly size: number;

  constructor(offset: number, size: number) {
    super(`The log has ${size} bytes, so it cannot go on at offset ${offset}.`);
    this.size = size;
  }
}

interface Append {
  readonly offset: number;
  readonly bytes: Uint8Array;
  readonly resolve: (size: number) => void;
  readonly reject: (error: unknown) => void;
}

/** What one write made durable. */
export interface Addition {
  readonly bytes: Uint8Array;
  readonly end: Place;
}

/** The log of a task that may still write: groups its appends, and wakes its followers. */
export class LiveLog {
  readonly #writer: LogWriter;
  readonly #disk: Turnstile;
  readonly #turn = new Turnstile(1);
  readonly #followers = new Set<(addition?: Addition) => void>();
  #pending: Append[] = [];
  #ended = false;

  constructor(writer: LogWriter, disk: Turnstile) {
    this.#writer = writer;
    this.#disk = disk;
  }

  get ended(): boolean {
    return this.#ended;
  }

  append(offset: number, bytes: Uint8Array): Promise<number> {
    return new Promise((resolve, reject) => {
      // The first of a group books the write, and all that come before its turn join it.
      if (this.#pending.push({ offset, bytes, resolve, reject }) === 1) this.#inTurn(() => this.#flush()).catch(reject);
    });
  }

  /** The end of what is durable now. */
  async extent(): Promise<Place> {
    return this.#writer.end ?? this.settled();
  }

  /** The end of what is durable once the appends made so far have succeeded or failed. */
  settled(): Promise<Place> {
    return this.#inTurn(() => this.#writer.recover());
  }

  /**
   * Resolves when the log is longer than `size` or has ended, or the signal aborts. A follower that had to wait for a
   * write is given its bytes, and so need not read them back.
   */
  grown(size: number, signal: AbortSignal | undefined): Promise<Addition | undefined> {
    return new Promise((resolve) => {
      const wake = (addition?: Addition) => {
        this.#followers.delete(wake);
        signal?.removeEventListener("abort", giveUp);
        resolve(addition);
      };
      const giveUp = () => wake();
      this.#followers.add(wake);
      signal?.addEventListener("abort", giveUp);
      if (this.#ended || signal?.aborted || (this.#writer.end?.offset ?? 0) > size) wake();
    });
  }

  end(): void {
    this.#ended = true;
    this.#wakeFollowers();
  }

  /** Resolves when no write is in hand. */
  idle(): Promise<void> {
    return this.#turn.pass(async () => {});
  }

  #inTurn<T>(job: () => Promise<T>): Promise<T> {
    return this.#turn.pass(() => this.#disk.pass(job));
  }

  async #flush(): Promise<void> {
    const group = this.#pending;
    this.#pending = [];
    const gaps = new Set<Append>();
    let addition: Addition | undefined;
    try {
      let bytes: Uint8Array = new Uint8Array();
      const size = await this.#writer.append((stored) => {
        bytes = join(group, stored, gaps);
        return bytes;
      });
      addition = this.#writer.end && { bytes, end: this.#writer.end };
      for (const append of group) {
        if (gaps.has(append)) append.reject(new LogGapError(append.offset, size));
        else append.resolve(size);
      }
    } catch (error) {
      for (const append of group) append.reject(error);
    }
    this.#wakeFollowers(addition);
  }

  #wakeFollowers(addition?: Addition): void {
    for (const wake of this.#followers) wake(addition);
  }
}

/** What the appends add to a log of `stored` bytes. Those that would leave a hole go into `gaps`. */
function join(appends: readonly Append[], stored: number, gaps: Set<Append>): Uint8Array {
  const pieces: Uint8Array[] = [];
  let size = stored;
  for (const append of appends) {
    if (append.offset > size) {
      gaps.add(append);
      continue;
    }
    const fresh = append.bytes.subarray(size - append.offset);
    pieces.push(fresh);
    size += fresh.length;
  }
  return Buffer.concat(pieces);
}
