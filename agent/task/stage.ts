import type { Outcome, Phase, TaskSpec, TaskStatus } from "../../protocol/task.ts";
import type { TaskDirectory } from "./task-directory.ts";

export type Failure = Extract<Outcome, { state: "failed" }>;

/** Ends a task with a chosen outcome. Any other error from a stage counts as the host's fault. */
export class TaskFailure extends Error {
  readonly outcome: Failure;

  constructor(outcome: Failure) {
    super(outcome.message);
    this.outcome = outcome;
  }
}

/** A task, as its stages and its runtime see it. Secrets are masked in all that goes through these methods. */
export interface TaskContext {
  readonly spec: TaskSpec;
  readonly directory: TaskDirectory;
  /** Aborted when the work at hand should be given up: on a kill, a timeout, or the agent's own stop. */
  readonly signal: AbortSignal;
  enter(phase: Phase): void;
  /** Adds a line to the log. While the steps run it is held back, since it could land in the middle of a secret. */
  note(line: string): void;
  report(findings: Pick<TaskStatus, "commit" | "tests">): void;
  /** Stops the steps and ends the task, as when something they depend on has died. Ignored once they have ended. */
  fail(failure: Failure): void;
}

/**
 * Work around a task's steps. Stages are set up in order and cleaned up in reverse. The agent can die at any point: it
 * then cleans up and starts over if the steps had not begun, and repeats `finish` if they had ended.
 */
export interface Stage {
  setUp?(task: TaskContext): Promise<void>;
  /** Takes the results from the workspace once the steps have ended, unless the task was killed or lost. */
  finish?(task: TaskContext): Promise<void>;
  /** Then, if they succeeded, takes what only speeds up later tasks. A kill cuts this short, and changes no outcome. */
  keep?(task: TaskContext): Promise<void>;
  /** Always called, also when `setUp` never was, and perhaps more than once. */
  cleanUp?(task: TaskContext): Promise<void>;
}
