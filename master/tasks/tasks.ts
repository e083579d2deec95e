import type { BaseLogger } from "pino";
import type { Allocator, Offer } from "../../allocator/index.ts";
import { Problem } from "../../protocol/problems.ts";
import { toAmounts, totalScalars } from "../../protocol/resources.ts";
import type { Outcome, TaskSpecInput, TaskStatus } from "../../protocol/task.ts";
import type { Links } from "../agents/link.ts";
import type { FarmEvents } from "../farm-events.ts";
import type { LogStore } from "../logs/log-store.ts";
import type { RollingLogs } from "../logs/rolling-logs.ts";
import type { Store } from "../store/store.ts";
import { type EndedTask, fromTaskRow, type Stop, type Task, type TaskDraft, toTaskRow } from "./task.ts";

/** The part of a launch message that only the task's owner knows. */
export type Instructions = Omit<
  TaskSpecInput,
  "id" | "team" | "resources" | "timeoutMs" | "logLimitBytes" | "rollingLog"
>;

/** Only a build is sure to end soon. */
const logRolls = ({ kind }: Task): boolean => kind !== "build";

/** The builds, the apps or the outside frameworks. What it stores from `progressed` and `ended` shares their commit. */
export interface TaskOwner {
  /** Called once the task is durable, and again if the launch must be resent. A `Problem` fails the task. */
  instruct(task: Task): Promise<Instructions>;
  progressed(task: Task): void;
  ended(task: EndedTask): void;
}

interface Parts {
  readonly store: Store;
  readonly events: FarmEvents;
  readonly allocator: Allocator;
  readonly links: Links;
  readonly logs: LogStore;
  readonly rollingLogs: RollingLogs;
  readonly log: BaseLogger;
  readonly logLimitBytes: number;
  readonly artifactLimitBytes: number;
}

/** The tasks that have not ended, of every kind: stored before they are launched, and released only once they have ended. */
export class Tasks {
  readonly #parts: Parts;
  readonly #owners = new Map<Task["kind"], TaskOwner>();
  readonly #live = new Map<string, Task>();
  readonly #byAgent = new Map<string, Set<string>>();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  own(kind: Task["kind"], owner: TaskOwner): void {
    this.#owners.set(kind, owner);
  }

  /** After the agents and the frameworks, which the allocator must know first. */
  async restore(): Promise<void> {
    const { store, allocator } = this.#parts;
    const rows = await store.db.selectFrom("tasks").selectAll().where("finishedAt", "is", null).execute();
    for (const task of rows.map(fromTaskRow)) {
      this.#track(task);
      allocator.restore({ ...task, timeoutMs: task.timeoutMs ?? undefined });
    }
  }

  get(id: string): Task | undefined {
    return this.#live.get(id);
  }

  all(): IterableIterator<Task> {
    return this.#live.values();
  }

  on(agent: string): Task[] {
    return [...(this.#byAgent.get(agent) ?? [])].flatMap((id) => this.#live.get(id) ?? []);
  }

  /** Accepts the offer. Undefined, and nothing is launched, if it no longer stands. */
  launch(offer: Offer, drafts: readonly TaskDraft[], filterMs = 0): Task[] | undefined {
    const { store, events, allocator, logLimitBytes } = this.#parts;
    const startedAt = Date.now();
    if (!allocator.accept(offer.id, drafts, startedAt, filterMs)) return undefined;
    const { framework, agent } = offer;
    const untouched = { status: null, stop: null, outcome: null, finishedAt: null };
    return drafts.map((draft) => {
      const task = { framework, agent, logLimitBytes, startedAt, ...draft, ...untouched };
      this.#track(task);
      store.put("tasks", toTaskRow(task));
      events.emit("task", task, "launched");
      this.#deliver(task);
      return task;
    });
  }

  /** Asks the agent to end the task. It holds its resources until the agent says that it has. */
  stop(id: string, stop: Stop): void {
    const task = this.#live.get(id);
    if (!task || task.stop) return;
    this.#save({ ...task, stop });
    this.#kill(task.agent, id, stop.reason);
  }

  /** An agent's word on a task. Old news, and news of a task that is not that agent's to run, changes nothing. */
  report(agent: string, id: string, status: TaskStatus): void {
    const known = this.#live.get(id);
    if (known?.agent !== agent || status.sequence <= (known.status?.sequence ?? 0)) return;
    const task = { ...known, status };
    if (status.end) {
      this.#end(task, status.end.outcome);
    } else {
      this.#save(task);
      this.#ownerOf(task).progressed(task);
      this.#parts.events.emit("task", task, "progressed");
    }
  }

  /** Brings an agent that has just connected into line with the store. `held` are the tasks it knows of. */
  reconcile(agent: string, held: readonly string[]): void {
    const unclaimed = new Set(held);
    for (const task of this.on(agent)) {
      const isHeld = unclaimed.delete(task.id);
      if (!isHeld && task.status) this.#lose(task, `The agent ${agent} came back without the task.`);
      else if (task.stop) this.#kill(agent, task.id, task.stop.reason);
      else if (!isHeld) this.#deliver(task);
    }
    for (const id of unclaimed) this.#kill(agent, id, "The master gave up on this task while the agent was away.");
  }

  loseAllOn(agent: string, message: string): void {
    for (const task of this.on(agent)) this.#lose(task, message);
  }

  #lose(task: Task, message: string): void {
    this.#end(task, { state: "failed", reason: "agent_lost", fault: "host", message });
  }

  #deliver(task: Task): void {
    const { store } = this.#parts;
    store.whenDurable(() => void this.#sendLaunch(task).catch((error: unknown) => store.end(error)));
  }

  async #sendLaunch(task: Task): Promise<void> {
    const instructions = await this.#ownerOf(task)
      .instruct(task)
      .catch((error: unknown) => (error instanceof Problem ? error : Promise.reject(error)));
    // A launch that followed the task's kill, or its end, would start it afresh.
    const current = this.#live.get(task.id);
    if (!current || current.status || current.stop || !this.#parts.store.leading) return;
    if (instructions instanceof Problem) {
      this.#end(current, { state: "failed", reason: "start_failed", fault: "build", message: instructions.message });
      return;
    }
    const { id, team, logLimitBytes } = task;
    const resources = toAmounts(totalScalars(task.pools));
    const limits = { logLimitBytes, rollingLog: logRolls(task), artifactLimitBytes: this.#parts.artifactLimitBytes };
    const spec = { id, team, resources, timeoutMs: task.timeoutMs ?? undefined, ...instructions, ...limits };
    // With no link, `reconcile` sends it when the agent is back.
    this.#parts.links.get(task.agent)?.send({ type: "launch", task: spec });
  }

  #kill(agent: string, task: string, reason: string): void {
    this.#parts.store.whenDurable(() => this.#parts.links.get(agent)?.send({ type: "kill", task, reason }));
  }

  #end(running: Task, outcome: Outcome): void {
    const { store, events, allocator } = this.#parts;
    const task = { ...running, outcome, finishedAt: Date.now() };
    this.#live.delete(task.id);
    const siblings = this.#byAgent.get(task.agent);
    siblings?.delete(task.id);
    if (siblings?.size === 0) this.#byAgent.delete(task.agent);
    allocator.release(task.id);
    store.put("tasks", toTaskRow(task));
    this.#ownerOf(task).ended(task);
    events.emit("task", task, "ended");
    // Readers of the log take its end to mean that the task's end can be read too.
    store.whenDurable(() => this.#finishLog(task));
  }

  /** A log's followers are let go even if its file cannot be read, so a fault in the blob directory ends no term. */
  #finishLog(task: Task): void {
    const { logs, rollingLogs, log } = this.#parts;
    const finished = logRolls(task) ? rollingLogs.finish(task.id) : logs.finish(task.id);
    finished.catch((err: unknown) => log.error({ err, task: task.id }, "cannot read the log of a task that ended"));
  }

  #track(task: Task): void {
    this.#live.set(task.id, task);
    this.#byAgent.set(task.agent, (this.#byAgent.get(task.agent) ?? new Set<string>()).add(task.id));
    if (logRolls(task)) this.#parts.rollingLogs.open(task.id, task.logLimitBytes);
    else this.#parts.logs.open(task.id);
  }

  #save(task: Task): void {
    this.#live.set(task.id, task);
    this.#parts.store.put("tasks", toTaskRow(task));
  }

  #ownerOf(task: Task): TaskOwner {
    const owner = this.#owners.get(task.kind);
    if (!owner) throw new Error(`Nothing owns tasks of the kind ${task.kind}.`);
    return owner;
  }
}
