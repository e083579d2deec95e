import { closeSync, fstatSync, openSync, readSync } from "node:fs";
import type { StepStatus } from "../../protocol/task.ts";

/** What a task's script has said of itself, in the lines that runtimes/task-script.ts has it write. */
export interface Progress {
  readonly begun: boolean;
  readonly steps: readonly { readonly exitCode: number; readonly at: number }[];
  /** `stopped` says that the script itself was sent TERM, by the agent or anyone else. */
  readonly end?: { readonly exitCode: number; readonly at: number; readonly stopped: boolean };
  /** Some output could not be written. */
  readonly unwritable?: boolean;
}

/** The task can write to the file, so no more is read than an honest one could hold. */
const buffer = Buffer.alloc(8192);

export function readProgress(path: string): Progress {
  const file = openSync(path, "r");
  try {
    const text = buffer.toString("latin1", 0, readSync(file, buffer));
    return parseProgress(text, Math.round(fstatSync(file).mtimeMs));
  } finally {
    closeSync(file);
  }
}

/** False also if the file cannot be read, since nothing is known then. */
export function endedByItself(path: string): boolean {
  try {
    return readProgress(path).end?.stopped === false;
  } catch {
    return false;
  }
}

/** `date` tells only whole seconds, so the last step takes its time from the file. */
function parseProgress(text: string, modifiedAt: number): Progress {
  const steps = [...text.matchAll(/^step (\d{1,3}) ?(\d{0,11})\n/gm)].map(([, code, seconds], index, all) => ({
    exitCode: Number(code),
    at: seconds && index < all.length - 1 ? Number(seconds) * 1000 : modifiedAt,
  }));
  const end = /^end (\d{1,3})( stopped)?\n/m.exec(text);
  return {
    begun: text !== "",
    steps,
    unwritable: /^unwritable$/m.test(text),
    ...(end && { end: { exitCode: Number(end[1]), at: modifiedAt, stopped: end[2] !== undefined } }),
  };
}

/** Brings the steps up to date. Those that have ended stay as they are. The script is known to run `since` then. */
export function advanceSteps(
  steps: readonly StepStatus[],
  progress: Progress,
  { since, stopping }: { since: number; stopping: boolean },
): StepStatus[] {
  let reachedAt = progress.begun ? Math.min(since, progress.steps[0]?.at ?? since) : undefined;
  return steps.map((step, index) => {
    const startedAt = step.startedAt ?? reachedAt;
    const result = progress.steps[index];
    reachedAt = undefined;
    if (startedAt === undefined) return step;
    // A script that is told to stop begins no further step.
    if (!result) return progress.end || (stopping && index > 0) ? step : { ...step, state: "running", startedAt };
    const finishedAt = step.finishedAt ?? Math.max(startedAt, result.at);
    if (result.exitCode === 0) reachedAt = finishedAt;
    if (step.finishedAt !== undefined) return step;
    const state = stopping ? "cancelled" : result.exitCode === 0 ? "succeeded" : "failed";
    return { ...step, state, startedAt, finishedAt, exitCode: result.exitCode };
  });
}

export const stepsHaveEnded = (steps: readonly StepStatus[]): boolean =>
  steps.some((step) => step.state === "failed") || steps.every((step) => step.state === "succeeded");

/** Settles the steps of a task that has ended. */
export function closeSteps(steps: readonly StepStatus[], now: number, killed: boolean): StepStatus[] {
  return steps.map((step) => {
    if (step.state === "pending") return { ...step, state: "skipped" };
    if (step.state === "running") return { ...step, state: killed ? "cancelled" : "failed", finishedAt: now };
    return step.state === "cancelled" && !killed ? { ...step, state: "failed" } : step;
  });
}
