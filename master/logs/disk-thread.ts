import { createRequire } from "node:module";
import { Worker } from "node:worker_threads";
import { codeOf } from "../../protocol/errors.ts";
import type { Call, Result } from "./disk-thread-main.ts";

/** Found through package.json, which names the compiled file even when this one runs from source. */
const PROGRAM = createRequire(import.meta.url).resolve("#disk-thread");

interface Request {
  readonly call: Call;
  resolve(result: number): void;
  reject(error: unknown): void;
}

/**
 * Makes file calls on another thread, a batch at a time. Node's own pool wakes a thread for each call, and for a stream
 * of small writes that costs a busy master more than all else that it does.
 */
class DiskThread {
  #gathering: Request[] = [];
  #sent: Request[] = [];
  #worker: Worker | undefined;

  call(call: Call): Promise<number> {
    return new Promise((resolve, reject) => {
      if (this.#gathering.push({ call, resolve, reject }) === 1) setImmediate(() => this.#send());
    });
  }

  #send(): void {
    if (this.#sent.length > 0 || this.#gathering.length === 0) return;
    [this.#sent, this.#gathering] = [this.#gathering, []];
    this.#worker ??= this.#start();
    this.#worker.ref();
    this.#worker.postMessage(this.#sent.map(({ call }) => call));
  }

  #start(): Worker {
    // Its descriptors must outlast it, or their numbers could come to mean other files.
    return new Worker(PROGRAM, { execArgv: [], trackUnmanagedFds: false })
      .on("message", (results: Result[]) => this.#settle(results))
      .on("error", (error) => {
        this.#worker = undefined;
        this.#settle(this.#sent.map(() => ({ code: codeOf(error), message: error.message })));
      });
  }

  #settle(results: readonly Result[]): void {
    const requests = this.#sent.splice(0);
    this.#worker?.unref();
    this.#send();
    for (const [i, result] of results.entries()) {
      if (typeof result === "number") requests[i]?.resolve(result);
      else requests[i]?.reject(Object.assign(new Error(result.message), { code: result.code }));
    }
  }
}

const thread = new DiskThread();

/** The part of Node's `FileHandle` that a log's writer needs, served by the process's one disk thread. */
export class DiskFile {
  readonly #fd: number;

  private constructor(fd: number) {
    this.#fd = fd;
  }

  static async open(path: string, flags: number): Promise<DiskFile> {
    return new DiskFile(await thread.call({ kind: "open", path, flags }));
  }

  async write(from: Uint8Array, offset: number, length: number, position: number): Promise<{ bytesWritten: number }> {
    // Sending a view would copy the whole buffer behind it.
    const bytes = new Uint8Array(from.subarray(offset, offset + length));
    return { bytesWritten: await thread.call({ kind: "write", fd: this.#fd, bytes, position }) };
  }

  async truncate(length: number): Promise<void> {
    await thread.call({ kind: "truncate", fd: this.#fd, length });
  }

  async close(): Promise<void> {
    await thread.call({ kind: "close", fd: this.#fd });
  }
}
