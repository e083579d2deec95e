import { LOG_FRAME_BYTES } from "../../protocol/log-frame.ts";
import { formatBytes, MiB } from "../../protocol/units.ts";
import type { OutputFile } from "./output-file.ts";
import type { SecretMasker } from "./secret-masker.ts";

/** A place in a log, and the place in the output that it comes from. */
export interface LogCursor {
  readonly offset: number;
  readonly outputOffset: number;
  /** See `Masked`. */
  readonly covered: number;
}

export const LOG_START: LogCursor = { offset: 0, outputOffset: 0, covered: 0 };

export interface LogPiece {
  readonly bytes: Buffer;
  readonly next: LogCursor;
}

const MARKER_ROOM = 128;
/** A mask can begin on a piece's last byte. */
const PIECE_BYTES = LOG_FRAME_BYTES - 8;

/**
 * A task's log is a pure function of its output file: masked, and past the limit cut down to a head and a tail. So
 * nothing else is spooled, and the bytes at an offset are the same whenever, and by whichever run of the agent, they
 * are read.
 *
 * A rolling log has no head and no last byte. It leaves something out only for a reader that is a whole limit behind,
 * so it does depend on when it is read: see `Bookmark`.
 */
export class TaskLog {
  readonly #output: Pick<OutputFile, "size" | "read">;
  readonly #masker: SecretMasker;
  readonly #limit: number;
  readonly #head: number;
  readonly #tail: number;
  readonly #rolling: boolean;

  constructor(output: Pick<OutputFile, "size" | "read">, masker: SecretMasker, limit: number, rolling = false) {
    this.#rolling = rolling;
    this.#output = output;
    this.#masker = masker;
    this.#limit = limit;
    const room = Math.max(0, limit - MARKER_ROOM);
    this.#tail = Math.min(4 * MiB, Math.floor(room / 4));
    this.#head = room - this.#tail;
  }

  /**
   * The next piece, which may be empty, or nothing if there is no more for now. What follows the head has to wait for
   * `finalSize`, the size of the output at the task's end: only then is it known whether it belongs to the log.
   */
  read(cursor: LogCursor, finalSize?: number): LogPiece | undefined {
    const size = finalSize ?? this.#output.size();
    const last = finalSize !== undefined;
    if (this.#rolling) {
      return size - cursor.outputOffset > this.#limit
        ? this.#marker(cursor, size)
        : this.#piece(cursor, size, size, last);
    }
    if (cursor.outputOffset < this.#head) return this.#piece(cursor, this.#head, size, last);
    if (!last) return undefined;
    if (size > this.#limit && cursor.outputOffset === this.#head) return this.#marker(cursor, size);
    return this.#piece(cursor, size, size, last);
  }

  /** The range of the output that will never be read, however it grows. */
  unneeded(size: number): [from: number, to: number] {
    if (this.#rolling) return [0, size - this.#limit];
    return [this.#head + this.#masker.reach, size - this.#tail - this.#masker.reach];
  }

  #piece(cursor: LogCursor, until: number, size: number, ended: boolean): LogPiece | undefined {
    const { outputOffset, covered } = cursor;
    const limit = Math.min(PIECE_BYTES, Math.min(until, size) - outputOffset);
    if (limit <= 0) return undefined;
    const input = this.#output.read(outputOffset, Math.min(limit + this.#masker.reach, size - outputOffset));
    const masked = this.#masker.mask(input, { covered, limit, last: ended && outputOffset + input.length === size });
    if (masked.consumed === 0) return undefined;
    const offset = cursor.offset + masked.bytes.length;
    return {
      bytes: masked.bytes,
      next: { offset, outputOffset: outputOffset + masked.consumed, covered: masked.covered },
    };
  }

  #marker(cursor: LogCursor, size: number): LogPiece {
    const outputOffset = size - this.#tail;
    // The tail may begin in the middle of a secret.
    const before = Math.min(this.#masker.reach, outputOffset);
    const around = this.#output.read(outputOffset - before, before + Math.min(this.#masker.reach, this.#tail));
    const { covered } = this.#masker.mask(around, { limit: before, last: true });
    const omitted = formatBytes(outputOffset - cursor.outputOffset);
    const marker = `\n[evenkeel: ${omitted} of output left out, because a log may hold ${formatBytes(this.#limit)}]\n`;
    const bytes = Buffer.from(marker).subarray(0, this.#limit);
    return { bytes, next: { offset: cursor.offset + bytes.length, outputOffset, covered } };
  }
}
