import { dirname, relative } from "node:path";
import type { Logger } from "pino";
import { messageOf } from "../../../protocol/errors.ts";
import { processesWithVariable, signalProcess } from "./process-table.ts";

const SWEEP_DELAY_MS = 1000;

/** Kills daemons that left their task's process group, knowing them by the workspace named in their environment. */
export class Strays {
  readonly #tasksDirectory: string;
  readonly #isLive: (task: string) => boolean;
  readonly #logger: Logger;
  #timer: NodeJS.Timeout | undefined;

  constructor(tasksDirectory: string, isLive: (task: string) => boolean, logger: Logger) {
    this.#tasksDirectory = tasksDirectory;
    this.#isLive = isLive;
    this.#logger = logger;
  }

  /** Reading every process's environment costs more than a short task does, so tasks that end together share a sweep. */
  sweepSoon(): void {
    this.#timer ??= setTimeout(() => {
      this.#timer = undefined;
      void this.sweep();
    }, SWEEP_DELAY_MS);
  }

  /** Kills those of tasks that have ended, and of the one that is `ending`. Never rejects. */
  async sweep(ending?: string): Promise<void> {
    try {
      for (const { pid, value } of await processesWithVariable("EVENKEEL_WORKSPACE")) {
        if (dirname(dirname(value)) !== this.#tasksDirectory || pid === process.pid) continue;
        const task = relative(this.#tasksDirectory, dirname(value));
        if (task === ending || !this.#isLive(task)) signalProcess(pid, "SIGKILL");
      }
    } catch (error) {
      this.#logger.warn(`could not kill what ended tasks left running: ${messageOf(error)}`);
    }
  }

  async close(): Promise<void> {
    if (!this.#timer) return;
    clearTimeout(this.#timer);
    await this.sweep();
  }
}
