import { hasRun, type Task } from "../tasks/task.ts";

const STRIKES = 3;
const FIRST_PAUSE_MS = 5000;
const LONGEST_PAUSE_MS = 10 * 60_000;

interface Pause {
  readonly until: number;
  readonly strikes: number;
  /** The failure that began it. Its words may name the team's images, repositories and paths. */
  readonly last: { readonly team: string; readonly message: string };
}

/**
 * Sets a host aside when it keeps failing to start tasks. Such a host frees its resources faster than any other, so
 * left alone it would be offered the whole queue.
 */
export class Probation {
  #strikes = 0;
  #pauses = 0;
  #aside: Pause | undefined;

  /** Returns whether this sets the host aside. */
  observe(task: Task, now: number): boolean {
    const { outcome } = task;
    const hostFailed = outcome && "fault" in outcome && outcome.fault === "host" && outcome.reason !== "agent_lost";
    if (!hostFailed) {
      if (hasRun(task) && !this.aside(now)) this.forgive();
      return false;
    }
    if (++this.#strikes < STRIKES || this.aside(now)) return false;
    const until = now + Math.min(FIRST_PAUSE_MS * 2 ** this.#pauses++, LONGEST_PAUSE_MS);
    this.#aside = { until, strikes: this.#strikes, last: { team: task.team, message: outcome.message } };
    return true;
  }

  aside(now: number): Pause | undefined {
    return this.#aside && now < this.#aside.until ? this.#aside : undefined;
  }

  forgive(): void {
    this.#strikes = 0;
    this.#pauses = 0;
    this.#aside = undefined;
  }
}
