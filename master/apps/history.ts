import type { BaseLogger } from "pino";
import { APP_LIMITS } from "../../protocol/app-spec.ts";
import type { RollingLogs } from "../logs/rolling-logs.ts";
import type { Store } from "../store/store.ts";
import type { EndedTask } from "../tasks/task.ts";

/** The last few tasks of each app to have ended. One that drops out goes from the store, and its log with it. */
export class AppHistory {
  readonly #store: Store;
  readonly #logs: RollingLogs;
  readonly #log: BaseLogger;
  readonly #byApp = new Map<string, readonly EndedTask[]>();

  constructor(store: Store, logs: RollingLogs, log: BaseLogger) {
    this.#store = store;
    this.#logs = logs;
    this.#log = log;
  }

  /** Newest first. */
  of(app: string): readonly EndedTask[] {
    return this.#byApp.get(app) ?? [];
  }

  add(task: EndedTask): void {
    this.#byApp.set(task.owner, [task, ...this.of(task.owner)]);
    this.#keep(task.owner, (_, position) => position < APP_LIMITS.endedTasks);
  }

  clear(app: string): void {
    this.#keep(app, () => false);
  }

  expire(endedBefore: number): void {
    for (const app of this.#byApp.keys()) this.#keep(app, (task) => task.finishedAt >= endedBefore);
  }

  #keep(app: string, isKept: (task: EndedTask, position: number) => boolean): void {
    const all = this.of(app);
    const kept = all.filter(isKept);
    if (kept.length > 0) this.#byApp.set(app, kept);
    else this.#byApp.delete(app);
    for (const { id } of all.filter((task) => !kept.includes(task))) {
      this.#store.remove("tasks", { id });
      const leave = (err: unknown) => this.#log.warn({ err, task: id }, "a log is left for retention to remove");
      this.#store.whenDurable(() => void this.#logs.remove(id).catch(leave));
    }
  }
}
