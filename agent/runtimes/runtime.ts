import type { TaskContext } from "../task/stage.ts";

/** What the runtime saw of the script's end. The steps' own exit codes are in the task's progress file. */
export type Exit =
  | { readonly kind: "exited"; readonly code: number }
  | { readonly kind: "out_of_memory"; readonly limitMiB: number }
  | { readonly kind: "lost"; readonly why: string };

/** A task's script, running apart from the agent so that it outlives it. */
export interface Execution {
  /** Resolves once none of the task's processes is left. */
  readonly exited: Promise<Exit>;
  /** Reaches all of the task's processes. */
  signal(signal: "SIGTERM" | "SIGKILL"): Promise<void>;
  /** Stops watching and leaves the task running. `exited` may then never settle. */
  detach(): void;
}

export interface Address {
  readonly host: string;
  readonly port: number;
}

/** How a health check reaches a running task. */
export interface Inspection {
  /** Where the agent finds what is behind one of the task's host ports. */
  addressOf(hostPort: number): Promise<Address>;
  /** Runs a script beside the steps, with their variables. Gives nothing if it has not ended in time. */
  run(script: string, timeoutMs: number, stop: AbortSignal): Promise<{ readonly code: number } | undefined>;
}

/** A way to run tasks. test/agent/runtime-contract.test.ts says what each must do. */
export interface Runtime {
  /** Gets what the task needs before its workspace is filled. */
  prepare(task: TaskContext): Promise<void>;
  start(task: TaskContext): Promise<Execution>;
  /** Finds what an earlier run of the agent started. Gives nothing if it is not there and can no longer start. */
  adopt(task: TaskContext): Promise<Execution | undefined>;
  inspect(task: TaskContext): Inspection;
  /** Makes the files in the workspace the agent's own again. */
  reclaimWorkspace(task: TaskContext): Promise<void>;
  /** Removes all that `prepare` and `start` made. Safe if they never ran, and safe to repeat. */
  release(task: TaskContext): Promise<void>;
}
