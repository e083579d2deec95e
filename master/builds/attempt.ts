import type { Request } from "../../allocator/index.ts";
import type { BuildSpec } from "../../protocol/build-spec.ts";
import { toScalars } from "../../protocol/resources.ts";
import type { Source } from "../../protocol/source.ts";
import { capabilitiesFor, stepsOf } from "../../protocol/spec-resolution.ts";
import type { TaskSource } from "../../protocol/task.ts";
import { warmCache, warmImage, warmMirror } from "../../protocol/warmth.ts";
import type { Task } from "../tasks/task.ts";
import type { Instructions } from "../tasks/tasks.ts";
import type { Secrets } from "../tenants/secrets.ts";

/* What an attempt at a build asks of the allocator, and of its agent. */

export const attemptId = (build: string, attempt: number): string => `${build}-${attempt}`;

export const attemptNumber = (task: Task): number => Number(task.id.slice(task.owner.length + 1));

/** All that the leader keeps in memory of a spec. */
export interface Needs extends Pick<Request, "scalars" | "constraints" | "capabilities" | "warm"> {
  readonly timeoutMs: number;
  readonly preemptible: boolean;
  readonly retries: number;
}

function needsOf(spec: BuildSpec): Needs {
  const images = [spec, ...spec.services].flatMap(({ image }) => image ?? []);
  return {
    scalars: toScalars(spec.resources),
    constraints: Object.fromEntries(Object.entries(spec.constraints).map(([name, values]) => [name, [values].flat()])),
    capabilities: capabilitiesFor(spec),
    warm: [
      ...images.map(warmImage),
      ...spec.caches.map(({ key }) => warmCache(spec.team, key)),
      ...(spec.source?.git ? [warmMirror(spec.team, spec.source.git)] : []),
    ],
    timeoutMs: Math.round(spec.timeout * 1000),
    preemptible: spec.preemptible,
    retries: spec.retries,
  };
}

const MOST_SHARED = 4096;

/** A long queue is mostly the same few jobs over again, so builds that need the same share one record of it. */
export class SharedNeeds {
  readonly #recent = new Map<string, Needs>();

  of(spec: BuildSpec): Needs {
    const needs = needsOf(spec);
    const key = JSON.stringify(needs);
    const known = this.#recent.get(key);
    if (known) return known;
    if (this.#recent.size >= MOST_SHARED) this.#recent.clear();
    this.#recent.set(key, needs);
    return needs;
  }
}

function taskSource(source: Source | undefined, reveal: (key: string) => string): TaskSource | undefined {
  if (source?.upload !== undefined) return { kind: "upload", id: source.upload };
  if (source?.git === undefined) return undefined;
  const { git: url, ref, depth = 1, submodules = true, credentials } = source;
  return { kind: "git", url, ref, depth, submodules, credentials: credentials && reveal(credentials) };
}

export function instructionsFor(spec: BuildSpec, task: Task, secrets: Secrets): Instructions {
  const reveal = (key: string) => secrets.reveal(spec.team, key);
  return {
    image: spec.image,
    pull: spec.pull,
    steps: stepsOf(spec),
    env: { CI: "true", ...spec.env, EVENKEEL_BUILD_ID: task.owner, EVENKEEL_ATTEMPT: String(attemptNumber(task)) },
    secrets: Object.fromEntries(spec.secrets.map((key) => [key, reveal(key)])),
    registries: spec.image === undefined ? [] : secrets.logins(spec.team),
    docker: spec.docker,
    dindResources: spec.dindResources,
    source: taskSource(spec.source, reveal),
    caches: spec.caches,
    artifacts: spec.artifacts,
    reports: spec.reports,
    services: spec.services.map(({ readyTimeout, ...service }) => ({
      ...service,
      readyTimeoutMs: readyTimeout && readyTimeout * 1000,
    })),
  };
}
