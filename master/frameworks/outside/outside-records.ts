import type { Framework, FrameworkTask } from "../../../protocol/frameworks.ts";
import { toAmounts, totalScalars } from "../../../protocol/resources.ts";
import type { Outcome } from "../../../protocol/task.ts";
import { toTimestamp, toTimestampOrNull } from "../../../protocol/units.ts";
import type { OutsideFrameworkRow } from "../../store/tables.ts";
import { hasRun } from "../../tasks/task.ts";
import type { OutsideFramework } from "./outside-framework.ts";
import type { StoredTask } from "./outside-queries.ts";

export function toFramework(row: OutsideFrameworkRow, live: OutsideFramework | undefined): Framework {
  const { id, clientId, team, name, message, removeAt, removedAt } = row;
  const running = live?.book.running() ?? [];
  return {
    id,
    clientId,
    team,
    name,
    state: removedAt !== null ? "removed" : removeAt !== null ? "disconnected" : "connected",
    message,
    running: running.length,
    held: toAmounts(totalScalars(running.flatMap((task) => task.pools))),
    offers: live?.connection?.offers.length ?? 0,
    createdAt: toTimestamp(row.createdAt),
    removeAt: toTimestampOrNull(removeAt),
    removedAt: toTimestampOrNull(removedAt),
  };
}

export const endingOf = (outcome: Outcome) =>
  outcome.state === "failed" && outcome.reason === "agent_lost" ? "lost" : outcome.state;

export function toFrameworkTask({ row, task }: StoredTask): FrameworkTask {
  const { id, owner, name, agent, pools, outcome, stop } = task;
  const failure = outcome?.state === "failed" ? outcome : undefined;
  const succeeded = outcome?.state === "succeeded";
  return {
    id,
    clientId: row.clientId,
    framework: owner,
    name,
    state: outcome ? endingOf(outcome) : hasRun(task) ? "running" : "starting",
    reason: failure?.reason ?? null,
    message: failure?.message ?? (succeeded ? null : (stop?.reason ?? null)),
    exitCode: failure?.reason === "exit_code" ? failure.exitCode : succeeded ? 0 : null,
    agent,
    resources: toAmounts(totalScalars(pools)),
    ports: pools.flatMap((pool) => pool.ports),
    startedAt: toTimestamp(task.startedAt),
    finishedAt: toTimestampOrNull(task.finishedAt),
  };
}
