import type { Agent } from "../../protocol/agents.ts";
import type { BuildSpec } from "../../protocol/build-spec.ts";
import type { Build } from "../../protocol/builds.ts";
import { ANY_ROLE, toScalars } from "../../protocol/resources.ts";
import { capabilitiesFor } from "../../protocol/spec-resolution.ts";
import type { Role, Team } from "../../protocol/teams.ts";
import { subtractPools } from "../pools.ts";
import type { BuildKind, Scenario, ScenarioBuild, ScenarioHost } from "./scenario.ts";
import { acceptedValues, weightAndLimit } from "./workload-scenario.ts";

/** A farm as its API shows it. */
export interface FarmHistory {
  readonly agents: readonly Agent[];
  readonly roles: readonly Role[];
  readonly teams: readonly Team[];
  readonly builds: readonly Build[];
  /** By `likeness`. A build with no spec here may run on any host. */
  readonly specs: ReadonlyMap<string, BuildSpec>;
}

/** A listed build has no spec, and there may be very many, so builds that look alike are taken to share one. */
export const likeness = ({ team, name, resources, priority }: Build): string =>
  JSON.stringify([team, name, resources, priority]);

function hostsOf(agents: readonly Agent[]): ScenarioHost[] {
  const groups = new Map<string, string>();
  return agents
    .filter(({ state }) => state !== "lost" && state !== "drained")
    .map(({ name, resources, reservations, attributes, capabilities }) => {
      const reserved = reservations.map((part) => ({ role: part.role, scalars: toScalars(part.resources), ports: [] }));
      const anyRole = reserved.map((pool) => ({ ...pool, role: ANY_ROLE }));
      const unreserved = subtractPools([{ role: ANY_ROLE, scalars: toScalars(resources), ports: [] }], anyRole);
      const host = { pools: [...unreserved, ...reserved], attributes, capabilities, keeps: 0 };
      const key = JSON.stringify(host);
      const group = groups.get(key) ?? name;
      groups.set(key, group);
      return { ...host, id: name, group };
    });
}

function kindOf(build: Build, spec: BuildSpec | undefined): BuildKind {
  return {
    team: build.team,
    scalars: toScalars(build.resources),
    constraints: acceptedValues(spec?.constraints ?? {}),
    capabilities: spec ? capabilitiesFor(spec) : [],
    priority: build.priority,
    timeoutMs: (spec?.timeout ?? 3600) * 1000,
    preemptible: spec?.preemptible ?? false,
    // The recorded running time already includes whatever cold start there was.
    warm: [],
    coldStartMs: 0,
  };
}

/** Today's hosts, roles and teams, with every build that ran to an end, each taking as long as its last attempt did. */
export function historyScenario({ agents, roles, teams, builds, specs }: FarmHistory): Scenario {
  const kinds = new Map<string, BuildKind>();
  const replayed: ScenarioBuild[] = [];
  for (const build of builds.toSorted((a, b) => (a.id < b.id ? -1 : 1))) {
    if (build.startedAt === null || build.finishedAt === null) continue;
    const key = likeness(build);
    const kind = kinds.get(key) ?? kindOf(build, specs.get(key));
    kinds.set(key, kind);
    const takesMs = Math.max(1, Date.parse(build.finishedAt) - Date.parse(build.startedAt));
    replayed.push({ kind, submittedAt: Date.parse(build.submittedAt), takesMs });
  }

  const known = new Map(teams.map((team) => [team.name, team]));
  const names = new Set([...kinds.values()].map(({ team }) => team));
  return {
    hosts: hostsOf(agents),
    roles: roles.map((role) => ({ name: role.name, ...weightAndLimit(role) })),
    teams: [...names].sort().map((name) => {
      const { role = ANY_ROLE, weight = 1, limit } = known.get(name) ?? {};
      return { name, group: name, role, ...weightAndLimit({ weight, limit }) };
    }),
    builds: replayed.sort((a, b) => a.submittedAt - b.submittedAt),
    options: {},
    preferWarm: false,
  };
}
