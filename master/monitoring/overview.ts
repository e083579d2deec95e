import type { ShareReport } from "../../allocator/index.ts";
import type { Overview, ShareNode, TeamStanding } from "../../protocol/overview.ts";
import { toAmounts } from "../../protocol/resources.ts";
import type { Agents } from "../agents/agents.ts";
import type { Farm } from "../farm.ts";
import type { Tasks } from "../tasks/tasks.ts";

/* The farm as a whole, as the API shows it. */

function toStanding({
  name,
  active,
  share,
  dominantResource,
  entitlement,
  running,
  queued,
}: ShareReport): TeamStanding {
  return { name, active, share, dominantResource: dominantResource ?? null, entitlement, running, queued };
}

export const teamsIn = (reports: readonly ShareReport[]): ShareReport[] =>
  reports.flatMap((report) => (report.kind === "team" ? report : teamsIn(report.children)));

export function agentsByState(agents: Agents, tasks: Tasks): Overview["agents"] {
  const now = Date.now();
  const counts: Overview["agents"] = {};
  for (const member of agents.list()) {
    const { state } = member.standing(tasks.on(member.name).length, now);
    counts[state] = (counts[state] ?? 0) + 1;
  }
  return counts;
}

export function toOverview({ allocator, agents, tasks }: Farm): Overview {
  const { total, used, unmet, running, queued } = allocator.farm();
  const teams = teamsIn(allocator.shares()).filter(({ active }) => active);
  return {
    agents: agentsByState(agents, tasks),
    capacity: toAmounts(total),
    used: toAmounts(used),
    unmet: toAmounts(unmet),
    running,
    queued,
    teams: teams.map(toStanding).sort((a, b) => b.share - a.share || (a.name < b.name ? -1 : 1)),
  };
}

export function toShareNodes(reports: readonly ShareReport[], sees: (team: string) => boolean, depth = 0): ShareNode[] {
  return reports.flatMap((report) => {
    const { kind, name, weight, counter, held, limit, children } = report;
    const open = kind !== "team" || sees(name);
    const node: ShareNode = {
      kind,
      depth,
      ...toStanding(report),
      weight: open ? weight : null,
      counter,
      held: toAmounts(held),
      limit: open && limit ? toAmounts(limit) : null,
    };
    return open ? [node, ...toShareNodes(children, sees, depth + 1)] : [node];
  });
}
