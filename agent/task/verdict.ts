import { messageOf } from "../../protocol/errors.ts";
import { formatMiB } from "../../protocol/resources.ts";
import type { Outcome, TaskSpec } from "../../protocol/task.ts";
import { formatDuration } from "../../protocol/units.ts";
import type { Exit } from "../runtimes/runtime.ts";
import type { Progress } from "./progress.ts";
import { type Failure, TaskFailure } from "./stage.ts";

export const lost = (message: string): Failure => ({ state: "failed", reason: "agent_lost", fault: "host", message });

export const timedOut = (timeoutMs: number): Failure => ({
  state: "failed",
  reason: "timed_out",
  message: `Timed out after ${formatDuration(timeoutMs)}.`,
});

export function failureOf(error: unknown, launched: boolean): Failure {
  if (error instanceof TaskFailure) return error.outcome;
  if (launched) return lost(`The agent lost track of the task: ${messageOf(error)}`);
  const message = `The agent could not start the task: ${messageOf(error)}`;
  return { state: "failed", reason: "start_failed", fault: "host", message };
}

/** How steps that nobody stopped have ended. */
export function verdictOf(spec: TaskSpec, receivedAt: number, progress: Progress, exit: Exit): Outcome {
  const { end } = progress;
  // No timer ran while the agent was away.
  if (end && spec.timeoutMs !== undefined && end.at > receivedAt + spec.timeoutMs) return timedOut(spec.timeoutMs);
  if (end?.exitCode === 0) return { state: "succeeded" };
  // Exit code 137 is any SIGKILL, so only the runtime's own report counts.
  if (exit.kind === "out_of_memory") {
    const message = `Ran out of memory: the limit is ${formatMiB(exit.limitMiB)}. Raise resources.mem.`;
    return { state: "failed", reason: "out_of_memory", message };
  }
  if (progress.unwritable) return lost("The task's output could not be written. The agent's disk may be full.");
  // A TERM that the agent neither sent nor saw is what a host that shuts down sends.
  if (exit.kind === "lost" && (!end || end.stopped)) return lost(exit.why);
  const exitCode = end?.exitCode ?? (exit.kind === "exited" ? exit.code : 0);
  if (progress.begun) return exited(spec, progress, exitCode);
  const message = `The script did not start (exit code ${exitCode}). ${spec.image ?? "The host"} must have /bin/sh and cat.`;
  const missingProgram = spec.image !== undefined && (exitCode === 126 || exitCode === 127);
  return { state: "failed", reason: "start_failed", fault: missingProgram ? "build" : "host", message };
}

function exited({ steps }: TaskSpec, progress: Progress, exitCode: number): Failure {
  const step = steps.length > 1 ? steps[progress.steps.findIndex((result) => result.exitCode !== 0)] : undefined;
  const message = `${step ? `Step "${step.name}" exited` : "Exited"} with code ${exitCode}.`;
  return { state: "failed", reason: "exit_code", exitCode, message };
}
