import type { Pool } from "../../protocol/resources.ts";
import type { Outcome, TaskStatus } from "../../protocol/task.ts";
import type { TaskRow } from "../store/tables.ts";

/** The master's order to end a task. `reason` is a sentence for its log. */
export interface Stop {
  readonly cause: "requested" | "preempted" | "drained";
  readonly reason: string;
}

/** What a framework says about a task that it launches. */
export interface TaskDraft {
  readonly id: string;
  readonly kind: TaskRow["kind"];
  readonly team: string;
  /** The id of the build, the name of the app, or the id of the outside framework. */
  readonly owner: string;
  readonly name: string;
  readonly pools: readonly Pool[];
  readonly timeoutMs: number | null;
  readonly preemptible: boolean;
}

export interface Task extends TaskDraft {
  readonly framework: string;
  readonly agent: string;
  readonly logLimitBytes: number;
  readonly startedAt: number;
  /** The agent's latest word. Null until the first. */
  readonly status: TaskStatus | null;
  readonly stop: Stop | null;
  readonly outcome: Outcome | null;
  readonly finishedAt: number | null;
}

export type EndedTask = Task & { readonly outcome: Outcome; readonly finishedAt: number };

/** Whether the task's own script is known to have begun. */
export const hasRun = (task: Task): boolean => task.status?.timeline.some(({ phase }) => phase === "running") ?? false;

/** Field by field, because every build pays for it three times, and a spread that changes fields' types is slow. */
export const toTaskRow = (task: Task): TaskRow => ({
  id: task.id,
  kind: task.kind,
  framework: task.framework,
  team: task.team,
  owner: task.owner,
  name: task.name,
  agent: task.agent,
  timeoutMs: task.timeoutMs,
  logLimitBytes: task.logLimitBytes,
  startedAt: task.startedAt,
  finishedAt: task.finishedAt,
  pools: JSON.stringify(task.pools),
  preemptible: task.preemptible ? 1 : 0,
  status: JSON.stringify(task.status),
  stop: JSON.stringify(task.stop),
  outcome: JSON.stringify(task.outcome),
});

export const fromTaskRow = (row: TaskRow): Task => ({
  ...row,
  pools: JSON.parse(row.pools),
  preemptible: row.preemptible === 1,
  status: JSON.parse(row.status),
  stop: JSON.parse(row.stop),
  outcome: JSON.parse(row.outcome),
});
