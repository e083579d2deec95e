import { isDeepStrictEqual } from "node:util";
import type { Logger } from "pino";
import { messageOf } from "../../protocol/errors.ts";
import type { Execution, Exit } from "../runtimes/runtime.ts";
import { watchFile } from "./file-watch.ts";
import { advanceSteps, type Progress, readProgress } from "./progress.ts";
import type { TaskRecord } from "./task-record.ts";

/** How long processes that the steps left behind may keep the output open after they were sent TERM. */
const LINGER_MS = 2000;

/** Steps that end sooner are reported once, at the exit, and not line by line as the script records them. */
const FIRST_LOOK_MS = 100;

/** Watches running steps: passes on their progress, and sees to it that they stop when they should. */
export class Supervision {
  readonly #record: TaskRecord;
  readonly #execution: Execution;
  readonly #logger: Logger;
  readonly #since = Date.now();
  #killTimer: NodeJS.Timeout | undefined;
  #over = false;

  constructor(record: TaskRecord, execution: Execution, logger: Logger) {
    this.#record = record;
    this.#execution = execution;
    this.#logger = logger;
  }

  /** Rejects, leaving the steps running, if `detached` is aborted first. */
  async untilExit(detached: AbortSignal): Promise<{ exit: Exit; progress: Progress }> {
    const { progress } = this.#record.directory;
    let unwatchProgress: (() => void) | undefined;
    const firstLook = setTimeout(() => {
      unwatchProgress = watchFile(progress, () => this.#observe());
      this.#observe();
    }, FIRST_LOOK_MS);
    try {
      if (this.#record.state.adoptions > 0) this.catchUp();
      const exit = await new Promise<Exit>((resolve, reject) => {
        this.#execution.exited.then(resolve, reject);
        detached.addEventListener("abort", () => reject(detached.reason));
        detached.throwIfAborted();
      });
      return { exit, progress: this.#observe() };
    } finally {
      this.#over = true;
      clearTimeout(this.#killTimer);
      clearTimeout(firstLook);
      unwatchProgress?.();
      this.#execution.detach();
    }
  }

  /** Records the steps that have ended so far. Those first seen after a stop count as cancelled. */
  catchUp(): void {
    if (!this.#over) this.#observe();
  }

  stop(graceMs: number): void {
    if (this.#over) return;
    const { begun } = this.#observe();
    if (this.#killTimer) return;
    // A script that has not begun has nothing to tidy, and could miss a TERM.
    this.#signal(begun ? "SIGTERM" : "SIGKILL");
    this.#killIn(graceMs);
  }

  #observe(): Progress {
    const { directory, state } = this.#record;
    let progress: Progress = { begun: true, steps: [] };
    try {
      progress = readProgress(directory.progress);
    } catch (error) {
      this.#logger.debug(`could not read the task's progress: ${messageOf(error)}`);
    }
    const steps = advanceSteps(state.steps, progress, { since: this.#since, stopping: state.stop !== undefined });
    if (!isDeepStrictEqual(steps, state.steps)) this.#record.update({ steps });
    if (progress.end && !this.#killTimer) this.#killIn(LINGER_MS);
    return progress;
  }

  /** Goes on trying, in case the signal cannot be delivered at the time. */
  #killIn(ms: number): void {
    this.#killTimer = setTimeout(() => {
      this.#signal("SIGKILL");
      this.#killIn(LINGER_MS);
    }, ms);
  }

  #signal(signal: "SIGTERM" | "SIGKILL"): void {
    this.#execution.signal(signal).catch((error: unknown) => {
      this.#logger.warn(`could not send ${signal}: ${messageOf(error)}`);
    });
  }
}
