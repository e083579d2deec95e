import type { Build } from "../../protocol/builds.ts";
import type { TestSummary } from "../../protocol/task.ts";
import { printable } from "../terminal/output.ts";
import { elapsed } from "../terminal/table.ts";

/** For endings that have no code of their own. They follow timeout(1), docker run and the shell. */
export const ENDING_CODES = { timedOut: 124, farmFailed: 125, cancelled: 130, outOfMemory: 137 } as const;

export function exitCodeOf({ state, reason, exitCode }: Pick<Build, "state" | "reason" | "exitCode">): number {
  if (state === "succeeded") return 0;
  if (state === "cancelled") return ENDING_CODES.cancelled;
  if (reason === "timed_out") return ENDING_CODES.timedOut;
  if (reason === "out_of_memory") return ENDING_CODES.outOfMemory;
  // A process has only eight bits to exit with, and a failure must never wrap round to 0.
  return reason === "exit_code" ? (exitCode ?? 1) & 0xff || 1 : ENDING_CODES.farmFailed;
}

/** What follows "build 123 " in a sentence about it. */
export function outcomeOf(build: Build): string {
  const { state, agent, message, waiting } = build;
  if (state === "queued") return waiting ? `is waiting: ${waiting.message}` : "is queued";
  if (state === "starting" || state === "running") {
    return `is ${state} on ${agent}${build.cancelRequested ? ", and is being cancelled" : ""}`;
  }
  if (state === "cancelled") return "was cancelled";
  const where = agent === null || build.startedAt === null ? "" : ` after ${elapsed(build)} on ${agent}`;
  return state === "succeeded" ? `succeeded${where}` : `failed${where}: ${message ?? build.reason}`;
}

export function testReport({ passed, failed, skipped, failures }: TestSummary): string {
  const lines = failures.flatMap(({ suite, name, message }) => [
    `  FAILED ${printable(suite === "" ? name : `${suite} > ${name}`)}`,
    ...message
      .split("\n", 3)
      .filter((line) => line.trim() !== "")
      .map((line) => `    ${line.slice(0, 300)}`),
  ]);
  if (failed > failures.length) lines.push(`  and ${failed - failures.length} more`);
  return [`Tests: ${passed} passed, ${failed} failed, ${skipped} skipped`, ...lines].join("\n");
}
