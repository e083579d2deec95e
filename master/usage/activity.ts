import { type Scalars, toAmounts } from "../../protocol/resources.ts";
import type { Task } from "../tasks/task.ts";
import { type Tally, tallyAt } from "./tally.ts";

export type Holding = Pick<Task, "team" | "pools" | "startedAt" | "finishedAt">;

/** A build's first start, or its end. */
export type Milestone = { readonly team: string; readonly at: number } & (
  | { readonly waitedMs: number }
  | { readonly outcome: "succeeded" | "failed" | "cancelled" }
);

export interface Activity {
  readonly holdings: readonly Holding[];
  /** Those of this stretch, and no others. */
  readonly milestones: readonly Milestone[];
  readonly capacity: Scalars;
}

/** What each team did from `from` until just before `to`. */
export function tallyActivity(
  { holdings, milestones, capacity }: Activity,
  from: number,
  to: number,
): Map<string, Tally> {
  const heldMs = new Map<string, Record<string, number>>();
  for (const { team, pools, startedAt, finishedAt } of holdings) {
    const ms = Math.min(to, finishedAt ?? to) - Math.max(from, startedAt);
    if (ms <= 0) continue;
    const held = heldMs.get(team) ?? {};
    heldMs.set(team, held);
    for (const { scalars } of pools) {
      for (const resource in scalars) held[resource] = (held[resource] ?? 0) + (scalars[resource] ?? 0) * ms;
    }
  }

  const tallies = new Map<string, Tally>();
  for (const [team, held] of heldMs) {
    const { cpus = 0, mem = 0 } = toAmounts(held);
    // An agent that has since left is no longer in the capacity, which could make a share more than the whole.
    const sharesMs = Object.entries(capacity).map(([resource, total]) =>
      total > 0 ? (held[resource] ?? 0) / total : 0,
    );
    const tally = tallyAt(tallies, team);
    tally.cpuSeconds = cpus / 1000;
    tally.memGiBSeconds = mem / 1024 / 1000;
    tally.shareSeconds = Math.min(to - from, Math.max(0, ...sharesMs)) / 1000;
  }
  for (const milestone of milestones) {
    const tally = tallyAt(tallies, milestone.team);
    if ("outcome" in milestone) tally[milestone.outcome]++;
    else tally.addWait(milestone.waitedMs);
  }
  return tallies;
}
