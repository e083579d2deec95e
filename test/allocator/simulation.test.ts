import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { simulate, withHosts, withRole, withTeam, workloadScenario } from "../../allocator/index.ts";
import { parseDocument } from "../../protocol/document.ts";
import { Workload } from "../../protocol/workload.ts";
import { MINUTE } from "./rig.ts";

const scenarioOf = (yaml) => workloadScenario(parseDocument(Workload, Buffer.from(yaml), "w.yml"));
const shipped = (name) => scenarioOf(readFileSync(new URL(`../../bench/workloads/${name}`, import.meta.url)));
const minutes = ({ teams }) => teams.map(({ p50, max }) => [p50 / MINUTE, max / MINUTE]);

describe("on a workload small enough to work out by hand", () => {
  const small = scenarioOf(`
hosts: {h: {resources: {cpus: 2, mem: 8GiB}}}
teams:
  a: {role: x, builds: [{count: 4, takes: 10m}]}
  b: {role: y, builds: [{count: 2, takes: 10m}]}`);

  test("evenkeel gives each team a slot, and is never far from fair", () => {
    const outcome = simulate(small);
    expect(minutes(outcome)).toEqual([
      [10, 20],
      [0, 10],
    ]);
    expect(outcome).toMatchObject({ spanMs: 30 * MINUTE, utilisation: 1, distanceFromFair: 0, warmStarts: null });
    expect([...new Set(outcome.queue.lengths)]).toEqual([4, 2, 0]);
  });

  test("first in, first out gives the first team both slots, which is half the farm too much", () => {
    const outcome = simulate(small, "fifo");
    expect(minutes(outcome)).toEqual([
      [0, 10],
      [20, 20],
    ]);
    expect(outcome.distanceFromFair).toBe(0.5);
  });

  test("with a host each, one stands idle for half the time", () => {
    expect(simulate(small, "host-per-team")).toMatchObject({
      hosts: 2,
      utilisation: 0.75,
      waits: { max: 10 * MINUTE },
    });
  });

  test("more hosts, a weight and a limit each change the answer", () => {
    expect(simulate(withHosts(small, 2))).toMatchObject({ hosts: 3, waits: { max: 0 } });
    const threeSlots = scenarioOf(`
hosts: {h: {count: 3, resources: {cpus: 1, mem: 1GiB}}}
teams: {a: {role: x, builds: [{count: 2, takes: 10m}]}, b: {role: y, builds: [{count: 2, takes: 10m}]}}`);
    const longest = (scenario) => simulate(scenario).teams.map(({ max }) => max / MINUTE);
    expect(longest(threeSlots)).toEqual([0, 10]);
    expect(longest(withRole(threeSlots, "y", { weight: 2 }))).toEqual([10, 0]);
    expect(longest(withHosts(threeSlots, -2))).toEqual([20, 30]);
    const limited = simulate(withTeam(small, "a", { limit: { cpus: 1000 } }));
    expect(limited).toMatchObject({ spanMs: 40 * MINUTE, distanceFromFair: 0 });
  });

  test("a what-if about something that is not there says so", () => {
    expect(() => withTeam(small, "c", { weight: 2 })).toThrow("there is no team c");
    expect(() => withRole(small, "eng", { weight: 2 })).toThrow("there is no role eng");
    expect(() => withHosts(small, -2)).toThrow("only 1 hosts");
  });
});

test("builds that can never run are counted, and a build is cut off at its timeout", () => {
  const outcome = simulate(
    scenarioOf(`
hosts: {h: {resources: {cpus: 4, mem: 8GiB}, reserved: {ops: {cpus: 4}}}}
teams:
  a:
    limit: {mem: 2GiB}
    builds:
      - {takes: 1m, resources: {cpus: 5}}
      - {takes: 1m, resources: {mem: 3GiB}}
      - {takes: 1m, constraints: {os: mac}}
      - {takes: 2h, timeout: 5m}`),
  );
  expect(outcome).toMatchObject({ unrunnable: 3, waits: { builds: 1 }, spanMs: 5 * MINUTE });
});

test("a seed fixes the builds, another team changes none of them, and they come at the stated rate", () => {
  const teams = "teams:\n  a: {builds: [{every: 10s, takes: 2m, spread: 0.5}]}";
  const draw = (seed, more = "") =>
    scenarioOf(`seed: ${seed}\nhosts: {h: {resources: {cpus: 1}}}\n${teams}${more}`)
      .builds.filter(({ kind }) => kind.team === "a")
      .map(({ submittedAt, takesMs }) => [submittedAt, takesMs]);
  const builds = draw(1);
  expect(draw(1, "\n  b: {builds: [{every: 1m, takes: 1m}]}")).toEqual(builds);
  expect(draw(2)).not.toEqual(builds);
  expect(builds.length / 2880).toBeCloseTo(1, 1);
  const logs = builds.map(([, takesMs]) => Math.log(takesMs / (2 * MINUTE)));
  expect(Math.sqrt(logs.reduce((sum, log) => sum + log ** 2, 0) / logs.length)).toBeCloseTo(0.5, 1);
});

test.each([
  ["{every: 1ms, takes: 1m}", "w.yml:2: teams: come to 28800000 builds. The limit is 500000."],
  ["{at: 9h, every: 1m, takes: 1m}", "teams.a.builds[0].at: is not before its end."],
  ["{take: 1m}", "takes"],
])("the stream %s is refused", (stream, message) => {
  expect(() => scenarioOf(`hosts: {h: {resources: {cpus: 1}}}\nteams: {a: {builds: [${stream}]}}`)).toThrow(message);
});

describe("the workloads that the manual reports on", () => {
  test("in a flood, light teams wait at most a tenth as long as first in, first out, at nearly its utilisation", () => {
    const scenario = shipped("flood.yml");
    const [fair, fifo] = [simulate(scenario), simulate(scenario, "fifo")];
    expect(fair.teams[0].p95).toBeLessThanOrEqual(fifo.teams[0].p95 / 10);
    expect(fifo.utilisation - fair.utilisation).toBeLessThanOrEqual(0.03);
  });

  test("200 bursty teams wait less on 20 shared hosts than on one each", () => {
    const scenario = shipped("bursty.yml");
    expect(simulate(scenario).waits.p95).toBeLessThan(simulate(scenario, "host-per-team").waits.p95);
  });

  test("the preference for warm hosts at least doubles the warm starts", () => {
    const scenario = shipped("warm.yml");
    expect(simulate(scenario).warmStarts).toBeGreaterThan(2 * simulate({ ...scenario, preferWarm: false }).warmStarts);
  });

  test.each([
    ["large.yml", "holdAfterMs"],
    ["preemption.yml", "preemptAfterMs"],
  ])("in %s the policy cuts the wait it is meant for to a fifth, and loses no build", (name, threshold) => {
    const scenario = shipped(name);
    const outcome = simulate(scenario);
    const without = simulate({ ...scenario, options: { [threshold]: Number.POSITIVE_INFINITY } });
    expect(outcome.teams[1].p95).toBeLessThan(without.teams[1].p95 / 5);
    expect(outcome.waits.builds).toBe(scenario.builds.length);
  });
});
