export const BUILD_STATES = ["queued", "starting", "running", "succeeded", "failed", "cancelled"] as const;
export type BuildState = (typeof BUILD_STATES)[number];

export const FAILURE_REASONS = [
  "exit_code",
  "out_of_memory",
  "timed_out",
  "image_pull_failed",
  "checkout_failed",
  "service_failed",
  "start_failed",
  "agent_lost",
] as const;
export type FailureReason = (typeof FAILURE_REASONS)[number];

export const WAITING_REASONS = ["no_matching_agent", "too_large", "over_limit", "farm_busy"] as const;
export type WaitingReason = (typeof WAITING_REASONS)[number];

/** A short build may end before its start is heard of, and a retry or a preemption goes back to the queue. */
const TRANSITIONS: Record<BuildState, readonly BuildState[]> = {
  queued: ["starting", "cancelled"],
  starting: ["running", "queued", "succeeded", "failed", "cancelled"],
  running: ["queued", "succeeded", "failed", "cancelled"],
  succeeded: [],
  failed: [],
  cancelled: [],
};

export const canBecome = (from: BuildState, to: BuildState): boolean => TRANSITIONS[from].includes(to);

export const hasEnded = (state: BuildState): boolean => TRANSITIONS[state].length === 0;
