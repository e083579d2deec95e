import fc from "fast-check";
import { MINUTE, pool } from "./rig.ts";

export const TEAMS = 5;
const ROLES = ["*", "eng", "eng/web", "eng/api", "ops"];

const sometimes = <T>(value: fc.Arbitrary<T>, oneIn = 4) =>
  fc.oneof({ weight: oneIn - 1, arbitrary: fc.constant(undefined) }, { weight: 1, arbitrary: value });

const agentId = fc.constantFrom("h0", "h1", "h2", "h3");
const role = fc.constantFrom(...ROLES);
const team = fc.nat(TEAMS - 1);
const pick = fc.nat(1000);
const os = fc.constantFrom("linux", "linux", "mac");
const warm = fc.subarray(["image:a", "image:b", "cache:c"]);
const weight = fc.constantFrom(1, 1, 1, 2, 3, 0.5);
const limit = sometimes(fc.constantFrom({ cpus: 2000 }, { cpus: 6000 }, { mem: 4096 }, { cpus: 9000, gpus: 0 }));

const pools = fc
  .record({
    cpus: fc.constantFrom(2, 4, 8, 8),
    mem: fc.constantFrom(4096, 8192, 16384),
    gpus: fc.constantFrom(0, 0, 0, 2),
    reserved: sometimes(fc.constantFrom("eng", "eng/web", "ops")),
  })
  .map(({ reserved, ...amounts }) => [
    pool(amounts, "*", [[100, 103]]),
    ...(reserved ? [pool({ cpus: 2, mem: 2048 }, reserved, [[200, 201]])] : []),
  ]);

const need = fc.record({
  scalars: fc.constantFrom(
    { cpus: 100, mem: 512 },
    { cpus: 1000, mem: 1024 },
    { cpus: 1000, mem: 1024 },
    { cpus: 2000, mem: 1024 },
    { cpus: 700, mem: 4096 },
    { cpus: 4000, mem: 4096 },
    { cpus: 8000, mem: 2048 },
    { cpus: 1000, mem: 512, gpus: 1000 },
  ),
  ports: sometimes(fc.integer({ min: 1, max: 5 }), 6),
  constraints: sometimes(os.map((value) => ({ os: [value] }))),
  capabilities: sometimes(fc.constant(["dind"]), 8),
  priority: sometimes(fc.integer({ min: -1, max: 1 })),
  timeoutMs: fc.constantFrom(MINUTE, 10 * MINUTE, 60 * MINUTE, 60 * MINUTE, undefined),
  preemptible: fc.boolean(),
  warm: sometimes(warm, 2),
  avoid: sometimes(fc.array(agentId, { maxLength: 2 }), 6),
  only: sometimes(fc.array(agentId, { maxLength: 2 }), 12),
  except: sometimes(fc.array(agentId, { maxLength: 2 }), 12),
  exceptAttributes: sometimes(fc.constant({ os: ["mac"] }), 12),
});

const event = <Kind extends string, Fields>(kind: Kind, fields: { [Key in keyof Fields]: fc.Arbitrary<Fields[Key]> }) =>
  fc.record<Fields>(fields).map((values) => ({ kind, ...values }));

const addAgent = event("addAgent", { id: agentId, pools, os, dind: fc.boolean() });

const anyEvent = fc.oneof(
  { weight: 10, arbitrary: event("submit", { team, need, count: fc.integer({ min: 1, max: 6 }) }) },
  { weight: 10, arbitrary: event("finish", { pick }) },
  { weight: 5, arbitrary: event("wait", { ms: fc.constantFrom(300, 2000, 40_000, 3 * MINUTE) }) },
  { weight: 3, arbitrary: event("answer", { pick, launch: fc.boolean(), filterMs: fc.constantFrom(0, 5000) }) },
  { weight: 2, arbitrary: event("withdraw", { pick }) },
  { weight: 2, arbitrary: addAgent },
  { weight: 2, arbitrary: event("listen", { team, listening: fc.boolean() }) },
  { weight: 1, arbitrary: event("removeAgent", { id: agentId }) },
  { weight: 1, arbitrary: event("setAccepting", { id: agentId, accepting: fc.boolean() }) },
  { weight: 1, arbitrary: event("setWarm", { id: agentId, warm }) },
  { weight: 2, arbitrary: event("setTeam", { team, role, weight, limit }) },
  { weight: 1, arbitrary: event("setRole", { role, weight, limit }) },
);

/** A farm's life. A step that is `quiet` has no round after it, as when triggers coalesce. */
export const history = fc.record({
  counterReset: fc.constantFrom("on-join" as const, "normalize" as const),
  agents: fc.array(addAgent, { minLength: 1, maxLength: 4 }),
  steps: fc.array(fc.record({ event: anyEvent, quiet: fc.constantFrom(false, false, true) }), {
    maxLength: 80,
    size: "max",
  }),
});

type ValueOf<Source> = Source extends fc.Arbitrary<infer Value> ? Value : never;
export type History = ValueOf<typeof history>;
export type Event = ValueOf<typeof anyEvent>;
