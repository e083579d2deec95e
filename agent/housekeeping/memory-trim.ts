import type { Logger } from "pino";
import { messageOf } from "../../protocol/errors.ts";

const QUIET_MS = 10_000;

/**
 * Gives back to the host the memory that the agent took to start, or to keep up with busy tasks. V8 shrinks its heap only
 * while it is collecting garbage, and a process that has fallen quiet makes none, so it has to be asked.
 */
export class MemoryTrim {
  readonly #timer: NodeJS.Timeout;

  constructor(logger: Logger) {
    const trim = () => collectGarbage().catch((error) => logger.debug(`could not trim the heap: ${messageOf(error)}`));
    this.#timer = setTimeout(trim, QUIET_MS).unref();
  }

  /** It happens once, when this has not been called for a while. */
  soon(): void {
    this.#timer.refresh();
  }

  close(): void {
    clearTimeout(this.#timer);
  }
}

/** The session is within the process: it opens no port. */
async function collectGarbage(): Promise<void> {
  const session = new (await import("node:inspector/promises")).Session();
  session.connect();
  try {
    await session.post("HeapProfiler.collectGarbage");
  } finally {
    // Not from within the answer, which V8 gives while it holds a lock on the session.
    setImmediate(() => session.disconnect());
  }
}
