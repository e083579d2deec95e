/** The ways of running a farm that are compared. The baselines are the same allocator with its choices taken away. */
import { ANY_ROLE } from "../../protocol/resources.ts";
import { Allocator } from "../allocator.ts";
import { type BuildKind, couldRun, hostTypes, type Scenario, type ScenarioHost } from "./scenario.ts";

export type Policy = "evenkeel" | "fifo" | "host-per-team";

export interface Setup {
  readonly allocator: Allocator;
  readonly hosts: readonly ScenarioHost[];
  /** The framework that queues such builds, and what it asks beyond their needs. Undefined if they can never run. */
  route(kind: BuildKind): Route | undefined;
}

export interface Route {
  readonly framework: string;
  readonly priority?: number;
  readonly warm?: readonly string[];
  readonly only?: readonly string[];
}

const NO_POLICIES = { holdAfterMs: Number.POSITIVE_INFINITY, preemptAfterMs: Number.POSITIVE_INFINITY };

const unreserved = (host: ScenarioHost): ScenarioHost => ({
  ...host,
  pools: host.pools.map((pool) => ({ ...pool, role: ANY_ROLE })),
});

function addQueue(allocator: Allocator, name: string): void {
  allocator.setTeam({ name, role: ANY_ROLE, weight: 1 });
  allocator.addFramework({ id: name, team: name, demand: "stated" });
}

function evenkeel(scenario: Scenario): Setup {
  const allocator = new Allocator(scenario.options);
  for (const role of scenario.roles) allocator.setRole(role);
  for (const team of scenario.teams) {
    allocator.setTeam(team);
    allocator.addFramework({ id: team.name, team: team.name, demand: "stated" });
  }
  const types = hostTypes(scenario);
  const roles = new Map(scenario.teams.map(({ name, role }) => [name, role]));
  return {
    allocator,
    hosts: scenario.hosts,
    route(kind) {
      const { team, scalars, priority, warm } = kind;
      const runnable =
        types.some((host) => couldRun(host, kind, roles.get(team))) && !allocator.neverFits(team, scalars);
      return runnable ? { framework: team, priority, warm: scenario.preferWarm ? warm : [] } : undefined;
    },
  };
}

/** One queue for everybody. The oldest build that fits goes first, so no host idles behind one that does not. */
function fifo(scenario: Scenario): Setup {
  const allocator = new Allocator(NO_POLICIES);
  addQueue(allocator, "all");
  const types = hostTypes(scenario).map(unreserved);
  return {
    allocator,
    hosts: scenario.hosts.map(unreserved),
    route(kind) {
      const warm = scenario.preferWarm ? kind.warm : [];
      return types.some((host) => couldRun(host, kind)) ? { framework: "all", warm } : undefined;
    },
  };
}

/** Each team has one host to itself: of the kind that can run the most of its builds, and then that there is most of. */
function hostPerTeam(scenario: Scenario): Setup {
  const allocator = new Allocator(NO_POLICIES);
  const builds = new Map(scenario.teams.map(({ name }) => [name, new Map<BuildKind, number>()]));
  for (const { kind } of scenario.builds) builds.get(kind.team)?.set(kind, (builds.get(kind.team)?.get(kind) ?? 0) + 1);
  const sizeOf = (type: ScenarioHost) => scenario.hosts.filter(({ group }) => group === type.group).length;
  const types = hostTypes(scenario)
    .map((type) => ({ type: unreserved(type), size: sizeOf(type) }))
    .sort((a, b) => b.size - a.size);

  const hosts = new Map<string, ScenarioHost>();
  for (const [team, kinds] of builds) {
    const runs = (host: ScenarioHost) => [...kinds].reduce((sum, [kind, n]) => sum + (couldRun(host, kind) ? n : 0), 0);
    const [best] = types.map(({ type }) => ({ type, runs: runs(type) })).sort((a, b) => b.runs - a.runs);
    if (best) hosts.set(team, { ...best.type, id: team });
    addQueue(allocator, team);
  }
  return {
    allocator,
    hosts: [...hosts.values()],
    route(kind) {
      const host = hosts.get(kind.team);
      return host && couldRun(host, kind)
        ? { framework: kind.team, priority: kind.priority, only: [host.id] }
        : undefined;
    },
  };
}

export const SETUPS: Readonly<Record<Policy, (scenario: Scenario) => Setup>> = {
  evenkeel,
  fifo,
  "host-per-team": hostPerTeam,
};
