import { createHash } from "node:crypto";
import type { Store } from "../../store/store.ts";
import type { OutsideTaskRow } from "../../store/tables.ts";
import { hasRun, type Task } from "../../tasks/task.ts";
import type { Outbox } from "./outbox.ts";
import type { Milestone, Progress } from "./vocabulary.ts";

const FIRST_RESEND_MS = 5000;
const LONGEST_RESEND_MS = 600_000;

interface Entry {
  row: OutsideTaskRow;
  task: Task;
  /** Set while an update is out. */
  resend: NodeJS.Timeout | undefined;
}

/** The first milestone that the task has passed and its client has not acknowledged. */
function owed({ row, task }: Entry): Milestone | undefined {
  if (row.acknowledged === "nothing" && hasRun(task)) return "start";
  return task.outcome ? "end" : undefined;
}

/** Derived rather than drawn, so that the next leader sends the same one without its having been stored. */
const receiptFor = (task: Task, milestone: Milestone): string =>
  createHash("sha256").update(`${task.id} ${milestone}`).digest("hex").slice(0, 28);

/** An answer never runs ahead of the updates, or the client would see its task end and then start. */
function progressOf(entry: Entry): Progress {
  const { row, task } = entry;
  return { clientId: row.clientId, task, milestone: owed(entry) ?? (hasRun(task) ? "start" : undefined) };
}

const keyOf = ({ task }: Entry) => `update ${task.id}`;

/** One framework's tasks, from their launch until their end has been acknowledged. Each has one update out at a time. */
export class TaskBook {
  readonly #store: Store;
  readonly #byId = new Map<string, Entry>();
  readonly #byClientId = new Map<string, Entry>();
  #outbox: Outbox | undefined;

  constructor(store: Store) {
    this.#store = store;
  }

  get size(): number {
    return this.#byId.size;
  }

  running(): Task[] {
    return [...this.#byId.values()].map(({ task }) => task).filter((task) => !task.outcome);
  }

  all(): Progress[] {
    return [...this.#byId.values()].map(progressOf);
  }

  find(clientId: string): Progress | undefined {
    const entry = this.#byClientId.get(clientId);
    return entry && progressOf(entry);
  }

  add(row: OutsideTaskRow, task: Task): void {
    const entry = { row, task, resend: undefined };
    this.#byId.set(row.id, entry);
    this.#byClientId.set(row.clientId, entry);
  }

  update(task: Task): void {
    const entry = this.#byId.get(task.id);
    if (!entry) return;
    entry.task = task;
    if (!entry.resend) this.#send(entry, FIRST_RESEND_MS);
  }

  /** A receipt for anything but the update that is out changes nothing. */
  acknowledge(clientId: string, receipt: string): void {
    const entry = this.#byClientId.get(clientId);
    const milestone = entry && owed(entry);
    if (!entry || !milestone || receipt !== receiptFor(entry.task, milestone)) return;
    this.#record(entry, milestone);
    if (milestone === "start") this.#send(entry, FIRST_RESEND_MS);
  }

  /** For a client that will never come back: forgets the task, if it has ended. */
  writeOff(id: string): void {
    const entry = this.#byId.get(id);
    if (entry?.task.outcome) this.#record(entry, "end");
  }

  /** Sends all that is owed to a new connection, or stops sending. */
  deliverTo(outbox: Outbox | undefined): void {
    this.#outbox = outbox;
    for (const entry of this.#byId.values()) this.#send(entry, FIRST_RESEND_MS);
  }

  #send(entry: Entry, pauseMs: number): void {
    this.#withdraw(entry);
    const milestone = owed(entry);
    if (!milestone || !this.#outbox) return;
    const receipt = receiptFor(entry.task, milestone);
    this.#outbox.put(keyOf(entry), { kind: "update", progress: progressOf(entry), receipt });
    entry.resend = setTimeout(() => this.#send(entry, Math.min(2 * pauseMs, LONGEST_RESEND_MS)), pauseMs);
  }

  #withdraw(entry: Entry): void {
    clearTimeout(entry.resend);
    entry.resend = undefined;
    this.#outbox?.retract(keyOf(entry));
  }

  #record(entry: Entry, acknowledged: Milestone): void {
    this.#withdraw(entry);
    entry.row = { ...entry.row, acknowledged };
    this.#store.put("outside_tasks", entry.row);
    if (acknowledged !== "end") return;
    this.#byId.delete(entry.row.id);
    this.#byClientId.delete(entry.row.clientId);
  }
}
