import { Thread } from "../thread.ts";
import type { Call, Result } from "./disk-thread.ts";

interface Request {
  readonly call: Call;
  resolve(result: number): void;
  reject(error: unknown): void;
}

/**
 * Makes file calls on another thread, a batch at a time. Node's own pool wakes a thread for each call, and for a stream
 * of small writes that costs a busy master more than all else that it does.
 */
class Disk {
  readonly #thread = new Thread<Call[], Result[]>("#disk-thread");
  readonly #gathering: Request[] = [];
  #busy = false;

  call(call: Call): Promise<number> {
    return new Promise((resolve, reject) => {
      if (this.#gathering.push({ call, resolve, reject }) === 1) setImmediate(() => void this.#send());
    });
  }

  async #send(): Promise<void> {
    if (this.#busy || this.#gathering.length === 0) return;
    this.#busy = true;
    const requests = this.#gathering.splice(0);
    try {
      const results = await this.#thread.ask(requests.map(({ call }) => call));
      for (const [i, result] of results.entries()) {
        if (typeof result === "number") requests[i]?.resolve(result);
        else requests[i]?.reject(Object.assign(new Error(result.message), { code: result.code }));
      }
    } catch (error) {
      for (const { reject } of requests) reject(error);
    }
    this.#busy = false;
    void this.#send();
  }
}

const disk = new Disk();

/** The part of Node's `FileHandle` that a log's writer needs, served by the process's one disk thread. */
export class DiskFile {
  readonly #fd: number;

  private constructor(fd: number) {
    this.#fd = fd;
  }

  static async open(path: string, flags: number): Promise<DiskFile> {
    return new DiskFile(await disk.call({ kind: "open", path, flags }));
  }

  async write(from: Uint8Array, offset: number, length: number, position: number): Promise<{ bytesWritten: number }> {
    // Sending a view would copy the whole buffer behind it.
    const bytes = new Uint8Array(from.subarray(offset, offset + length));
    return { bytesWritten: await disk.call({ kind: "write", fd: this.#fd, bytes, position }) };
  }

  async truncate(length: number): Promise<void> {
    await disk.call({ kind: "truncate", fd: this.#fd, length });
  }

  async close(): Promise<void> {
    await disk.call({ kind: "close", fd: this.#fd });
  }
}
