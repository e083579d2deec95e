import { join } from "node:path";
import type { Logger } from "pino";
import { messageOf } from "../../protocol/errors.ts";
import type { TaskSpec } from "../../protocol/task.ts";
import type { Outbox } from "../link/outbox.ts";
import { initialState, type Journal, type JournalHeader, type TaskState } from "./journal.ts";
import { Task, type TaskSetting } from "./task.ts";
import { TaskDirectory } from "./task-directory.ts";
import { TaskRecord } from "./task-record.ts";

/** How many ended tasks are remembered, so that a launch that crosses a task's end does not run it again. */
const MOST_REMEMBERED = 10_000;

/** The agent's tasks, each from its launch until the master has acknowledged its end. */
export class TaskTable {
  readonly #root: string;
  readonly #setting: TaskSetting;
  readonly #outbox: Outbox;
  readonly #logger: Logger;
  readonly #tasks = new Map<string, { task: Task; record: TaskRecord }>();
  readonly #forgotten = new Set<string>();
  readonly #work = new Set<Promise<void>>();
  #closing = false;

  constructor(root: string, setting: TaskSetting, outbox: Outbox, logger: Logger) {
    this.#root = root;
    this.#setting = setting;
    this.#outbox = outbox;
    this.#logger = logger;
  }

  /** Whether the task may still need what it has on the host. */
  isLive(id: string): boolean {
    return this.#tasks.get(id)?.record.ended === false;
  }

  get hasLiveTasks(): boolean {
    return [...this.#tasks.values()].some(({ record }) => !record.ended);
  }

  /** Takes over what an earlier run of the agent wrote down. */
  adopt(journals: readonly Journal[]): void {
    for (const { header, state } of journals) {
      const { task, record } = this.#add(header, state);
      record.update({ adoptions: state.adoptions + 1 });
      this.#logger.info({ task: header.spec.id }, "adopting a task");
      this.#track(`run ${header.spec.id}`, task.run("found"));
    }
  }

  launch(spec: TaskSpec): void {
    if (this.#closing || this.#tasks.has(spec.id) || this.#forgotten.has(spec.id)) return;
    const header = { spec, receivedAt: Date.now(), boot: this.#setting.boot };
    this.#logger.debug({ task: spec.id }, "launching a task");
    this.#track(`run ${spec.id}`, this.#add(header, initialState(header)).task.run("launched"));
  }

  kill(id: string, reason: string): void {
    const entry = this.#tasks.get(id);
    if (entry) entry.task.kill(reason);
    else this.#outbox.reportUnknown(id);
  }

  forget(id: string): void {
    this.#forgotten.add(id);
    for (const oldest of this.#forgotten) {
      if (this.#forgotten.size <= MOST_REMEMBERED) break;
      this.#forgotten.delete(oldest);
    }
    const task = this.#tasks.get(id)?.task;
    this.#tasks.delete(id);
    if (task) this.#track(`remove ${task.directory.root}`, task.remove());
  }

  /** Whether `killAll` has been called. */
  get closing(): boolean {
    return this.#closing;
  }

  /** Resolves once every task has ended. Later launches are ignored: the master repeats them to the agent's next run. */
  async killAll(reason: string): Promise<void> {
    this.#closing = true;
    for (const { task } of this.#tasks.values()) task.kill(reason);
    await Promise.all(this.#work);
  }

  /** Kills every task, and removes its files without waiting for a master to hear of it. */
  async discardAll(reason: string): Promise<void> {
    await this.killAll(reason);
    for (const id of [...this.#tasks.keys()]) this.forget(id);
  }

  async detachAll(): Promise<void> {
    for (const { task } of this.#tasks.values()) task.detach();
    await Promise.all(this.#work);
    for (const { record } of this.#tasks.values()) record.close();
  }

  #add(header: JournalHeader, state: TaskState): { task: Task; record: TaskRecord } {
    const { id } = header.spec;
    const logger = this.#logger.child({ task: id });
    const directory = new TaskDirectory(join(this.#root, id));
    const record = new TaskRecord(header, state, directory, logger, () => this.#outbox.wake(id));
    const entry = { task: new Task(record, this.#setting, logger), record };
    this.#tasks.set(id, entry);
    this.#outbox.add(id, record);
    return entry;
  }

  #track(what: string, work: Promise<void>): void {
    const tracked = work
      .catch((error: unknown) => this.#logger.error(`could not ${what}: ${messageOf(error)}`))
      .finally(() => this.#work.delete(tracked));
    this.#work.add(tracked);
  }
}
