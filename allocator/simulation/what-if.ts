import { nearMiss } from "../../protocol/near-miss.ts";
import type { Scalars } from "../../protocol/resources.ts";
import { WORKLOAD_LIMITS } from "../../protocol/workload.ts";
import { type Scenario, ScenarioError } from "./scenario.ts";

/** A limit that names nothing caps nothing. */
export type Adjustment = { readonly weight: number } | { readonly limit: Scalars };

function unknown(what: string, name: string, known: readonly string[]): ScenarioError {
  const guess = nearMiss(name, known);
  const hint = guess
    ? `Did you mean ${guess}?`
    : `There are: ${[...new Set(known)].slice(0, 10).join(", ") || "none"}.`;
  return new ScenarioError(`there is no ${what} ${name} in this simulation. ${hint}`);
}

/** More hosts, or fewer, like the named host or group. By default, like those there are most of. */
export function withHosts(scenario: Scenario, change: number, like?: string): Scenario {
  const { hosts } = scenario;
  const sizes = new Map<string, number>();
  for (const { group } of hosts) sizes.set(group, (sizes.get(group) ?? 0) + 1);
  const name = like ?? [...sizes].sort((a, b) => b[1] - a[1])[0]?.[0] ?? "";
  const model = hosts.find(({ id, group }) => id === name || group === name);
  if (!model) throw unknown("host", name, [...sizes.keys()]);
  if (hosts.length + change > WORKLOAD_LIMITS.hosts) {
    throw new ScenarioError(`that makes more than ${WORKLOAD_LIMITS.hosts} hosts, which is the limit.`);
  }

  const alike = hosts.filter(({ group }) => group === model.group);
  if (alike.length + change < 0)
    throw new ScenarioError(`there are only ${alike.length} hosts like ${name} to remove.`);
  const removed = new Set(alike.slice(alike.length + change));
  const added = Array.from({ length: change }, (_, i) => ({ ...model, id: `${model.group}+${alike.length + i}` }));
  return { ...scenario, hosts: [...hosts.filter((host) => !removed.has(host)), ...added] };
}

export function withTeam(scenario: Scenario, name: string, adjustment: Adjustment): Scenario {
  const groups = scenario.teams.map(({ group }) => group);
  if (!groups.includes(name)) throw unknown("team", name, groups);
  return {
    ...scenario,
    teams: scenario.teams.map((team) => (team.group === name ? { ...team, ...adjustment } : team)),
  };
}

export function withRole(scenario: Scenario, name: string, adjustment: Adjustment): Scenario {
  const used = scenario.teams.map(({ role }) => role);
  if (!used.some((role) => `${role}/`.startsWith(`${name}/`))) throw unknown("role", name, used);
  const role = { weight: 1, ...scenario.roles.find((other) => other.name === name), name, ...adjustment };
  return { ...scenario, roles: [...scenario.roles.filter((other) => other.name !== name), role] };
}
