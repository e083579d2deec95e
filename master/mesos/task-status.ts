/** How a task stands, in Mesos' words. */
import type { Outcome } from "../../protocol/task.ts";
import type { Notice, Progress, Refusal } from "../frameworks/outside/vocabulary.ts";

interface Verdict {
  readonly state: string;
  readonly reason?: string | undefined;
  readonly message?: string | undefined;
  readonly source?: string;
}

type Failure = Extract<Outcome, { state: "failed" }>;

const REASONS: Partial<Record<Failure["reason"], string>> = {
  exit_code: "REASON_COMMAND_EXECUTOR_FAILED",
  out_of_memory: "REASON_CONTAINER_LIMITATION_MEMORY",
  timed_out: "REASON_MAX_COMPLETION_TIME_REACHED",
};

export function verdictOf({ task, milestone }: Progress, partitionAware: boolean): Verdict {
  const { outcome, stop } = task;
  if (milestone !== "end" || !outcome) return { state: milestone ? "TASK_RUNNING" : "TASK_STAGING" };
  if (outcome.state === "succeeded") return { state: "TASK_FINISHED" };
  if (outcome.state === "killed") {
    const reason = stop?.cause === "drained" ? "REASON_AGENT_DRAINING" : undefined;
    return { state: "TASK_KILLED", reason, message: stop?.reason };
  }
  const { reason, message } = outcome;
  if (reason !== "agent_lost") {
    return { state: "TASK_FAILED", reason: REASONS[reason] ?? "REASON_CONTAINER_LAUNCH_FAILED", message };
  }
  // Not TASK_UNREACHABLE, which promises that the task may come back: here it is killed if its agent does.
  const state = partitionAware ? "TASK_GONE" : "TASK_LOST";
  return { state, reason: "REASON_AGENT_REMOVED", message, source: "SOURCE_MASTER" };
}

function verdictOfRefusal({ cause, message }: Refusal, partitionAware: boolean): Verdict {
  if (cause === "stale_offer") {
    return { state: partitionAware ? "TASK_DROPPED" : "TASK_LOST", reason: "REASON_INVALID_OFFERS", message };
  }
  return {
    state: "TASK_ERROR",
    reason: cause === "invalid" ? "REASON_TASK_INVALID" : "REASON_TASK_UNAUTHORIZED",
    message,
  };
}

/** With the marks of a version 4 UUID, which Mesos' libraries check. */
export function uuidOf(receipt: string): Uint8Array {
  const bytes = Buffer.from(receipt, "hex");
  return Uint8Array.from([...bytes.subarray(0, 6), 0x40, bytes.readUint8(6), 0x80, ...bytes.subarray(7)]);
}

export const receiptOf = (uuid: Uint8Array): string =>
  Buffer.from(uuid.filter((_byte, position) => position !== 6 && position !== 8)).toString("hex");

const status = (clientId: string, agent: string | undefined, verdict: Verdict) => ({
  task_id: { value: clientId },
  agent_id: agent === undefined ? undefined : { value: agent },
  source: "SOURCE_MASTER",
  timestamp: Date.now() / 1000,
  ...verdict,
});

/** Mesos' command executor is named after its task, and clients expect to be told so. */
const launchedStatus = ({ clientId, task }: Progress, verdict: Verdict) => ({
  ...status(clientId, task.agent, verdict),
  executor_id: { value: clientId },
});

const RECONCILED = { reason: "REASON_RECONCILIATION", source: "SOURCE_MASTER" };

export function statusOf(
  notice: Extract<Notice, { kind: "update" | "known" | "unknown" | "refused" }>,
  partitionAware: boolean,
): object {
  switch (notice.kind) {
    case "update": {
      const { progress, receipt } = notice;
      const { task, milestone } = progress;
      const began = task.status?.timeline.find(({ phase }) => phase === "running")?.at;
      return {
        ...launchedStatus(progress, { source: "SOURCE_EXECUTOR", ...verdictOf(progress, partitionAware) }),
        timestamp: ((milestone === "end" ? task.finishedAt : began) ?? task.startedAt) / 1000,
        uuid: uuidOf(receipt),
      };
    }
    case "known":
      return launchedStatus(notice.progress, { ...verdictOf(notice.progress, partitionAware), ...RECONCILED });
    case "unknown": {
      const state = partitionAware ? "TASK_UNKNOWN" : "TASK_LOST";
      return status(notice.clientId, notice.agent, { state, message: "The task is not known.", ...RECONCILED });
    }
    case "refused":
      return status(notice.refusal.clientId, notice.refusal.agent, verdictOfRefusal(notice.refusal, partitionAware));
  }
}
