import { execFile } from "node:child_process";
import { appendFileSync, closeSync, fstatSync, openSync, readSync } from "node:fs";
import { promisify } from "node:util";

const exec = promisify(execFile);

/** Freeing less at a time is not worth a process. */
const LEAST_DISCARD = 8 * 2 ** 20;

/** What a task and the agent have printed, unmasked. Both only ever append to it. */
export class OutputFile {
  readonly #path: string;
  #file: number | undefined;
  #discardedTo = 0;
  #discarding = false;

  constructor(path: string) {
    this.#path = path;
  }

  size(): number {
    return fstatSync(this.#open()).size;
  }

  read(offset: number, length: number): Buffer {
    const buffer = Buffer.allocUnsafe(length);
    return buffer.subarray(0, readSync(this.#open(), buffer, 0, length, offset));
  }

  appendLine(line: string): void {
    const size = this.size();
    const midLine = size > 0 && this.read(size - 1, 1).toString() !== "\n";
    appendFileSync(this.#open(), `${midLine ? "\n" : ""}${line.replace(/\n$/, "")}\n`);
  }

  /** Gives a range's disk space back, leaving all offsets as they are. After a failure it does not try again. */
  async discard(from: number, to: number): Promise<void> {
    const start = Math.max(from, this.#discardedTo);
    if (this.#discarding || to - start < LEAST_DISCARD) return;
    this.#discarding = true;
    await exec("fallocate", ["--punch-hole", `--offset=${start}`, `--length=${to - start}`, this.#path]);
    // The block that straddles the end is only zeroed; going back over it next time frees it.
    this.#discardedTo = to - 65_536;
    this.#discarding = false;
  }

  close(): void {
    if (this.#file !== undefined) closeSync(this.#file);
    this.#file = undefined;
  }

  #open(): number {
    this.#file ??= openSync(this.#path, "a+");
    return this.#file;
  }
}
