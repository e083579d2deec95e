import type { BuildRequest, BuildSpec, Preset } from "./build-spec.ts";
import type { Checked, FieldFault } from "./field-errors.ts";
import { describeAmount } from "./resources.ts";
import type { Capability } from "./task.ts";

export const DEFAULT_RESOURCES = { cpus: 1, mem: 1024 } as const;

/** A script's first line, as a name for a build or step that was given none. */
function nameAfter(script: string): string {
  const [line = ""] = script.trim().split("\n", 1);
  const characters = [...line.replace(/\p{Cc}/gu, " ").trim()];
  return characters.length > 60 ? `${characters.slice(0, 59).join("")}…` : characters.join("") || "script";
}

export function stepsOf(spec: Pick<Preset, "run" | "steps">): { name: string; run: string }[] {
  const steps = spec.steps ?? (spec.run === undefined ? [] : [{ run: spec.run }]);
  return steps.map(({ name, run }) => ({ name: name ?? nameAfter(run), run }));
}

/** What an agent must be able to do to run this. All but `docker` also need the team's permission. */
export function capabilitiesFor(spec: Pick<Preset, "image" | "docker">): Capability[] {
  if (spec.image === undefined) return ["process"];
  return spec.docker === "shared" || spec.docker === "dind" ? ["docker", spec.docker] : ["docker"];
}

/** The request over its label over the defaults. Maps are merged by key; every other field is replaced whole. */
export function resolveSpec(request: BuildRequest, team: string, preset: Preset = {}): Checked<BuildSpec> {
  const { run, steps } = request.run !== undefined || request.steps !== undefined ? request : preset;
  const spec: BuildSpec = {
    team,
    name: stepsOf({ run, steps })[0]?.name ?? "",
    pull: "if-missing",
    docker: "none",
    timeout: 3600,
    retries: 2,
    priority: 0,
    preemptible: false,
    secrets: [],
    caches: [],
    artifacts: [],
    reports: [],
    services: [],
    ...preset,
    ...request,
    run,
    steps,
    resources: { ...DEFAULT_RESOURCES, ...preset.resources, ...request.resources },
    constraints: { ...preset.constraints, ...request.constraints },
    env: { ...preset.env, ...request.env },
  };
  const faults = [...contradictions(spec)];
  return faults.length === 0 ? { ok: true, value: spec } : { ok: false, faults };
}

function* contradictions(spec: BuildSpec): Generator<FieldFault> {
  if (spec.run === undefined && spec.steps === undefined) {
    yield { keys: ["run"], message: "is required: give a script in run, or a list in steps." };
  }
  if (spec.run !== undefined && spec.steps !== undefined) {
    yield { keys: ["steps"], message: "cannot be combined with run. Make the script in run one of the steps." };
  }
  if (spec.image === undefined && spec.docker !== "none") {
    yield { keys: ["docker"], message: `"${spec.docker}" needs an image for the build to run in.` };
  }
  if (spec.image === undefined && spec.services.length > 0) {
    yield { keys: ["services"], message: "need an image for the build to run in." };
  }
  for (const [i, name] of spec.secrets.entries()) {
    if (name in spec.env) yield { keys: ["secrets", i], message: `${name} is also set in env. Remove one of them.` };
  }
  yield* repeats(spec.caches, "caches", "key");
  yield* repeats(spec.caches, "caches", "path");
  yield* repeats(spec.services, "services", "name");
  yield* overspentResources(spec);
}

function* repeats<Item>(items: readonly Item[], list: string, field: keyof Item): Generator<FieldFault> {
  for (const [i, item] of items.entries()) {
    const first = items.findIndex((other) => other[field] === item[field]);
    if (first < i) yield { keys: [list, i, field], message: `is the same as in ${list}[${first}].` };
  }
}

function* overspentResources(spec: BuildSpec): Generator<FieldFault> {
  const dind = spec.docker === "dind" ? spec.dindResources : undefined;
  const sidecars = [
    ...spec.services.map(({ resources }, i) => ({ keys: ["services", i, "resources"], what: "a service", resources })),
    { keys: ["dindResources"], what: "the dind engine", resources: dind },
  ];
  for (const { keys, what, resources } of sidecars) {
    for (const resource of Object.keys(resources ?? {})) {
      if (resource in DEFAULT_RESOURCES) continue;
      yield { keys: [...keys, resource], message: `${what} is given only cpus and mem.` };
    }
  }
  for (const resource of Object.keys(DEFAULT_RESOURCES)) {
    const taken = sidecars.reduce((sum, { resources }) => sum + (resources?.[resource] ?? 0), 0);
    if (taken < (spec.resources[resource] ?? 0)) continue;
    const takers = dind?.[resource] ? "dind engine and services" : "services";
    const message = `the ${takers} take ${describeAmount(resource, taken)}, which leaves none for the steps. Raise it.`;
    yield { keys: ["resources", resource], message };
  }
}
