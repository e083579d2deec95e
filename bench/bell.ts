import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { openSync } from "node:fs";
import { Socket } from "node:net";
import { join } from "node:path";
import { tempDir } from "../test/support/temp-dir.ts";

/** A named pipe by which a job says that it runs, so that every scheduler is timed by the same clock. */
export class Bell {
  /** Only a shell's built-in, so it starts no process. */
  readonly command: string;
  readonly #pipe: Socket;
  #rings = 0;

  constructor() {
    const path = join(tempDir("bell"), "pipe");
    execFileSync("mkfifo", [path]);
    this.command = `echo >>${path}`;
    this.#pipe = new Socket({ fd: openSync(path, "r+"), writable: false }).unref();
    this.#pipe.on("data", (bytes) => (this.#rings += bytes.length));
  }

  /** Milliseconds from the call of `start` until it has rung `count` more times. */
  async time(count: number, start: () => Promise<unknown>): Promise<number> {
    const wanted = this.#rings + count;
    const began = performance.now();
    const listen = async () => {
      while (this.#rings < wanted) await once(this.#pipe, "data", { signal: AbortSignal.timeout(60_000) });
      return performance.now() - began;
    };
    return (await Promise.all([listen(), start()]))[0];
  }
}
