import { ANY_ROLE, toLimit, toScalars } from "../../protocol/resources.ts";
import { DEFAULT_RESOURCES } from "../../protocol/spec-resolution.ts";
import type { RoleSettings } from "../../protocol/teams.ts";
import { warmCache, warmImage } from "../../protocol/warmth.ts";
import { type Stream, WORKLOAD_LIMITS, type Workload } from "../../protocol/workload.ts";
import type { AttributeValues } from "../vocabulary.ts";
import { Random } from "./random.ts";
import { type BuildKind, type Scenario, type ScenarioBuild, ScenarioError } from "./scenario.ts";

const ms = (seconds: number): number => Math.round(seconds * 1000);

/** No name that a user can write has a `#`, so these never collide with one. */
const membersOf = (group: string, count: number): string[] =>
  Array.from({ length: count }, (_, i) => (count === 1 ? group : `${group}#${i + 1}`));

export const weightAndLimit = ({ weight, limit }: RoleSettings) => ({
  weight,
  limit: limit ? toLimit(limit) : undefined,
});

export const acceptedValues = (constraints: Stream["constraints"]): AttributeValues =>
  Object.fromEntries(Object.entries(constraints).map(([name, values]) => [name, [values].flat()]));

function* buildsOf(team: string, stream: Stream, duration: number, random: Random): Generator<ScenarioBuild> {
  const { at, every, until = duration, image, caches } = stream;
  const kind: BuildKind = {
    team,
    scalars: toScalars({ ...DEFAULT_RESOURCES, ...stream.resources }),
    constraints: acceptedValues(stream.constraints),
    capabilities: [],
    priority: stream.priority,
    timeoutMs: ms(stream.timeout),
    preemptible: stream.preemptible,
    warm: [...(image === undefined ? [] : [warmImage(image)]), ...caches.map((key) => warmCache(team, key))],
    coldStartMs: ms(stream.coldStart),
  };
  function* burst(time: number): Generator<ScenarioBuild> {
    for (let i = 0; i < stream.count; i++) {
      yield { kind, submittedAt: ms(time), takesMs: Math.max(1, ms(random.logNormal(stream.takes, stream.spread))) };
    }
  }
  if (every === undefined) yield* burst(at);
  else
    for (let time = at + random.exponential(every); time < until; time += random.exponential(every)) yield* burst(time);
}

/** Draws a workload's builds. The same seed always gives the same ones. */
export function workloadScenario(workload: Workload): Scenario {
  const hosts = Object.entries(workload.hosts).flatMap(([group, { count, resources, reserved, attributes, keeps }]) => {
    const pools = [[ANY_ROLE, resources] as const, ...Object.entries(reserved)].map(([role, amounts]) => ({
      role,
      scalars: toScalars(amounts),
      ports: [],
    }));
    return membersOf(group, count).map((id) => ({ id, group, pools, attributes, capabilities: [], keeps }));
  });

  const builds: ScenarioBuild[] = [];
  const teams = Object.entries(workload.teams).flatMap(([group, settings]) =>
    membersOf(group, settings.count).map((name) => {
      for (const [i, stream] of settings.builds.entries()) {
        for (const build of buildsOf(name, stream, workload.duration, new Random(`${workload.seed} ${name} ${i}`))) {
          if (builds.push(build) <= WORKLOAD_LIMITS.builds) continue;
          throw new ScenarioError(`this seed draws more than ${WORKLOAD_LIMITS.builds} builds, which is the limit.`);
        }
      }
      return { name, group, role: settings.role, ...weightAndLimit(settings) };
    }),
  );
  const roles = Object.entries(workload.roles).map(([name, settings]) => ({ name, ...weightAndLimit(settings) }));
  builds.sort((a, b) => a.submittedAt - b.submittedAt);
  return { hosts, roles, teams, builds, options: {}, preferWarm: true };
}
