import fc from "fast-check";
import { expect, test } from "vitest";
import { AuditedFarm } from "./audited-farm.ts";
import { history } from "./events.ts";
import { MINUTE, Rig } from "./rig.ts";

/** For a longer search: PROPERTY_RUNS=20000 PROPERTY_SEED=7 npm test -- test/allocator/properties.test.ts */
const search = { numRuns: Number(process.env.PROPERTY_RUNS ?? 300), seed: Number(process.env.PROPERTY_SEED ?? 2011) };

const orderOnly = { holdAfterMs: Number.POSITIVE_INFINITY, preemptAfterMs: Number.POSITIVE_INFINITY };
const everyPolicy = { holdAfterMs: MINUTE / 2, preemptAfterMs: MINUTE };

test("frameworks and requests are served in the same order as by an allocator that re-sorts everything", () => {
  let launches = 0;
  const property = fc.property(history, (events) => {
    launches += new AuditedFarm(events, { options: orderOnly, inStep: true }).seen.launches;
  });
  fc.assert(property, search);
  expect(launches).toBeGreaterThan(5 * search.numRuns);
});

test("with every policy on, the books balance, reservations and limits hold, and nothing that fits waits", () => {
  const seen = new Set<string>();
  const property = fc.property(history, (events) => {
    const farm = new AuditedFarm(events, { options: everyPolicy, inStep: false });
    for (const [what, count] of Object.entries(farm.seen)) if (count > 0) seen.add(what);
  });
  fc.assert(property, search);
  expect([...seen].sort()).toEqual(["backfills", "holds", "launches", "limitHolds", "preemptions", "rescinds"]);
});

test("the same events give the same decisions, and renaming teams changes none", () => {
  const names = ["zulu", "10", "9", "Alpha", "alpha"];
  const property = fc.property(history, (events) => {
    const audit = { options: everyPolicy, inStep: false };
    const renamed = new AuditedFarm(events, { ...audit, teamName: (team) => names[team] ?? "" });
    expect(renamed.trace).toEqual(new AuditedFarm(events, audit).trace);
  });
  fc.assert(property, { ...search, numRuns: Math.ceil(search.numRuns / 3) });
});

test("among endless preemptible builds, preemption comes to rest, and each one starts the build it was for", () => {
  const team = fc.record({ weight: fc.integer({ min: 1, max: 4 }), cpus: fc.constantFrom(1, 2, 3, 4), mem: fc.nat(8) });
  const hosts = fc.array(fc.constantFrom(2, 4, 8), { minLength: 1, maxLength: 4 });
  let preemptions = 0;
  const property = fc.property(hosts, fc.array(team, { minLength: 2, maxLength: 5 }), (sizes, teams) => {
    const rig = new Rig(everyPolicy);
    for (const [i, cpus] of sizes.entries()) rig.agent(`h${i}`, { cpus, mem: 2 * cpus });
    for (const [i, { weight, ...need }] of teams.entries()) {
      rig.team(`t${i}`, { weight });
      rig.submitMany(100, `t${i}`, need, { preemptible: true });
      rig.round();
    }
    const decisions = rig.wait(10 * MINUTE);
    for (const [count, { tasks, request }] of decisions.entries()) {
      expect(count).toBeLessThan(32);
      for (const task of tasks) rig.allocator.release(task);
      decisions.push(...rig.wait(10 * MINUTE));
      expect(rig.running.has(request)).toBe(true);
      preemptions++;
    }
    expect(rig.allocator.nextWakeAt()).toBeUndefined();
  });
  fc.assert(property, search);
  expect(preemptions).toBeGreaterThan(search.numRuns / 2);
});
