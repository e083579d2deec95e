import type { Attempt } from "../../protocol/builds.ts";
import type { BuildRow } from "../store/tables.ts";
import { type EndedTask, hasRun } from "../tasks/task.ts";

/** How many attempts a build may lose to hosts that could not start it before such losses cost retries. */
const MOST_EXCUSED = 5;
const UPSTREAM_PAUSE_MS = 2000;
const LONGEST_PAUSE_MS = 60_000;

export const CANCELLED = { state: "cancelled", reason: null, message: "Cancelled.", exitCode: null } as const;

type Ending = Pick<Attempt, "reason" | "message" | "exitCode"> & {
  readonly state: "succeeded" | "failed" | "cancelled" | "preempted";
};

/** How an attempt ended. A cancellation wins over whatever the script made of its TERM. */
export function endingOf({ outcome, stop, agent }: EndedTask): Ending {
  if (stop?.cause === "requested") return CANCELLED;
  switch (outcome.state) {
    case "succeeded":
      return { state: "succeeded", reason: null, message: null, exitCode: 0 };
    case "failed": {
      const exitCode = outcome.reason === "exit_code" ? outcome.exitCode : null;
      return { state: "failed", reason: outcome.reason, message: outcome.message, exitCode };
    }
    case "killed": {
      const message = stop?.reason ?? `The agent ${agent} stopped the build as it shut down.`;
      if (stop?.cause === "preempted") return { state: "preempted", reason: null, message, exitCode: null };
      return { state: "failed", reason: "agent_lost", message, exitCode: null };
    }
  }
}

/** What becomes of a build when its attempt has ended: it ends too, or goes back to the queue. */
export function verdict(build: BuildRow, retries: number, task: EndedTask): BuildRow {
  const { outcome, finishedAt } = task;
  const { state, ...words } = build.cancelRequested ? CANCELLED : endingOf(task);
  const requeued: BuildRow = {
    ...build,
    state: "queued",
    attempt: build.attempt + 1,
    agent: null,
    startedAt: null,
    queuedAt: finishedAt,
  };
  if (state === "preempted") return requeued;

  const ended = { ...build, ...words, state, finishedAt };
  const fault = outcome.state === "killed" ? "host" : "fault" in outcome ? outcome.fault : "build";
  if (state !== "failed" || fault === "build") return ended;

  const avoid = fault === "host" ? JSON.stringify([...JSON.parse(build.avoid), task.agent]) : build.avoid;
  // Only the agent's own report can vouch that the script never began. Of a lost agent nothing is known.
  const neverBegan = fault === "host" && words.reason !== "agent_lost" && !hasRun(task);
  if (neverBegan && build.excused < MOST_EXCUSED) return { ...requeued, avoid, excused: build.excused + 1 };
  if (build.retriesUsed >= retries) return ended;

  const pause = fault === "upstream" ? Math.min(UPSTREAM_PAUSE_MS * 2 ** build.retriesUsed, LONGEST_PAUSE_MS) : 0;
  return { ...requeued, avoid, retriesUsed: build.retriesUsed + 1, queuedAt: finishedAt + pause };
}
