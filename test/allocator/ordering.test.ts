import { describe, expect, test } from "vitest";
import { flatten, pool, Rig, tally } from "./rig.ts";

const SLOT = { cpus: 1, mem: 1024 };

describe("in a cluster of 100 CPUs and 100 MiB", () => {
  function cluster() {
    const rig = new Rig();
    rig.agent("big", { cpus: 100, mem: 100 });
    const hold = (team, cpus, mem, id = team) =>
      rig.allocator.restore({ id, framework: team, agent: "big", pools: [pool({ cpus, mem })], startedAt: 0 });
    const add = (team, cpus, mem, settings = {}) => {
      rig.team(team, settings);
      hold(team, cpus, mem);
    };
    /** The order in which teams are actually offered to, which must be the order that is reported. */
    const order = () => {
      const reported = rig.teams().map(({ name }) => name);
      for (const team of reported.toSorted()) rig.submit(team, {});
      const served = reported.map(() => rig.offer());
      for (const { request = "" } of served) rig.allocator.withdraw(request);
      expect(served.map(({ framework }) => framework)).toEqual(reported);
      return reported.join(" ");
    };
    return { rig, hold, add, order };
  }

  test("the lowest dominant share is served first, as holdings and the cluster change", () => {
    const { rig, hold, add, order } = cluster();
    add("a", 5, 5);
    add("b", 2, 2);
    hold("b", 4, 4, "b2");
    expect(order()).toBe("a b");
    add("c", 1, 1);
    add("d", 3, 1);
    expect(order()).toBe("c d a b");
    rig.allocator.removeTeam("a");
    rig.allocator.release("b2");
    expect(order()).toBe("c b d");
    add("e", 1, 5);
    rig.agent("big", { cpus: 50, mem: 100 });
    expect(order()).toBe("c b e d");
  });

  test("a weight divides the share", () => {
    const { rig, hold, add, order } = cluster();
    add("a", 5, 5);
    add("b", 6, 6, { weight: 2 });
    expect(order()).toBe("b a");
    add("c", 4, 4);
    expect(order()).toBe("b c a");
    add("d", 10, 20, { weight: 10 });
    expect(order()).toBe("d b c a");
    rig.allocator.removeTeam("b");
    hold("d", 10, 25, "d2");
    expect(order()).toBe("c d a");
    add("e", 1, 1, { weight: 0.1 });
    expect(order()).toBe("c d a e");
  });

  test("a role's share is that of everything under it", () => {
    const { hold, add, order } = cluster();
    add("a", 6, 6, { role: "a" });
    add("b/c", 4, 4, { role: "b/c" });
    add("b/d", 3, 3, { role: "b/d" });
    expect(order()).toBe("a b/d b/c");
    hold("a", 2, 2, "a2");
    expect(order()).toBe("b/d b/c a");
  });

  test("a team that changes role takes its holdings along, and a role nobody defined goes with its last team", () => {
    const { rig, add } = cluster();
    add("a", 6, 6, { role: "x/y" });
    rig.team("a", { role: "z" });
    const roles = flatten(rig.allocator.shares()).filter(({ kind }) => kind === "role");
    expect(roles).toMatchObject([{ name: "z", share: 0.06, running: 1 }]);
  });
});

test("in the DRF paper's example, A runs 3 and B runs 2", () => {
  const rig = new Rig();
  rig.agent("h", { cpus: 9, mem: 18 * 1024 });
  rig.team("A");
  rig.team("B");
  rig.submitMany(20, "A", { cpus: 1, mem: 4096 });
  rig.submitMany(20, "B", { cpus: 3, mem: 1024 });
  rig.round();
  expect(rig.launched.map(({ framework }) => framework)).toEqual(["A", "B", "A", "B", "A"]);
  expect(rig.share("A")).toMatchObject({ share: 2 / 3, dominantResource: "mem", running: 3, entitlement: 0.5 });
  expect(rig.share("B")).toMatchObject({ share: 2 / 3, dominantResource: "cpus", running: 2, queued: 18 });
  expect(rig.allocator.farm()).toMatchObject({ used: { cpus: 9000 }, unmet: { cpus: 71_000 }, running: 5, queued: 35 });
});

test("a team with one build goes ahead of a team with five hundred", () => {
  const rig = new Rig();
  rig.agent("h", { cpus: 4, mem: 4096 });
  rig.team("A");
  rig.team("B");
  rig.submitMany(500, "A", SLOT);
  rig.wait(600_000);
  const single = rig.submit("B", SLOT);
  rig.finishOldest();
  expect(rig.hostOf(single)).toBe("h");
});

test("a framework with a large share starves among many small ones, unless hosts are reserved for its role", () => {
  function launchesAnother(role) {
    const rig = new Rig();
    rig.agent("controllers", [pool({ cpus: 21, mem: 21 * 1024 }, role)]);
    rig.agent("builds", { cpus: 20, mem: 20 * 1024 });
    rig.team("launcher", { role });
    rig.submitMany(20, "launcher", SLOT);
    rig.round();
    for (let i = 0; i < 300; i++) {
      rig.team(`small-${i}`);
      rig.submitMany(3, `small-${i}`, SLOT);
    }
    rig.round();
    const controller = rig.submit("launcher", SLOT);
    for (let i = 0; i < 500; i++) rig.finish([...rig.running.keys()].find((id) => id.startsWith("small")));
    return rig.running.has(controller);
  }
  expect(launchesAnother("*")).toBe(false);
  expect(launchesAnother("ci-masters")).toBe(true);
});

test.each([
  [0, 1, 2],
  [0, 2, 1],
  [1, 0, 2],
  [1, 2, 0],
  [2, 0, 1],
  [2, 1, 0],
])("builds of 0.1, 0.2 and 0.7 CPUs that end in the order %i, %i, %i leave a share of exactly 0", (...order) => {
  const rig = new Rig();
  rig.agent("h", { cpus: 3 });
  rig.team("A");
  const builds = [0.1, 0.2, 0.7].map((cpus) => rig.submit("A", { cpus }));
  rig.round();
  expect(rig.share("A").share).toBe(1 / 3);
  for (const position of order) rig.finish(builds[position]);
  expect(rig.share("A")).toMatchObject({ share: 0, active: false });
  expect(rig.share("A").held).toEqual({});
});

test("among a thousand idle teams, the first offer goes to the one with a build", () => {
  const rig = new Rig();
  rig.agent("h", SLOT);
  for (let i = 0; i < 1000; i++) rig.team(`t${i}`);
  rig.submit("t731", SLOT);
  expect(rig.offer().framework).toBe("t731");
});

describe.each(["on-join", "normalize"])("with counters that reset %s", (counterReset) => {
  function oneSlot(...teams) {
    const rig = new Rig({ counterReset });
    rig.agent("h", SLOT);
    for (const team of teams) {
      rig.team(team);
      rig.submitMany(1200, team, SLOT);
    }
    rig.round();
    return rig;
  }

  test("a newcomer does not take every tie until it has caught up", () => {
    const rig = oneSlot("a", "b");
    for (let i = 0; i < 99; i++) rig.finishOldest();
    rig.team("new");
    rig.submitMany(100, "new", SLOT);
    expect(rig.teams().map(({ counter }) => counter)).toEqual(Array(3).fill(counterReset === "on-join" ? 0 : 50));
    for (let i = 0; i < 9; i++) rig.finishOldest();
    expect(tally(rig.launched.slice(100).map(({ framework }) => framework))).toEqual({ a: 3, b: 3, new: 3 });
  });

  test("a team that keeps leaving and joining passes over no busy team", () => {
    const rig = oneSlot("a", "b", "c");
    rig.team("fickle");
    while (rig.launched.length < 1200) {
      if (!rig.share("fickle").active) rig.submit("fickle", SLOT);
      rig.finishOldest();
    }
    const counts = tally(rig.launched.map(({ framework }) => framework));
    expect(counts).toEqual({ a: 300, b: 300, c: 300, fickle: 300 });
  });
});

test("inside a team it is priority, then order, and a build that fits nowhere blocks none", () => {
  const rig = new Rig();
  rig.agent("h", SLOT);
  rig.team("A");
  rig.submit("A", { cpus: 64 }, { id: "huge", priority: 9 });
  rig.submit("A", SLOT, { id: "low", priority: -1 });
  rig.submit("A", { cpus: 1, mem: 512 }, { id: "first" });
  rig.submit("A", SLOT, { id: "second" });
  rig.submit("A", SLOT, { id: "urgent", priority: 1 });
  rig.submit("A", SLOT, { id: "requeued", order: 0 });
  rig.round();
  for (let i = 0; i < 4; i++) rig.finishOldest();
  expect(rig.launched.map(({ request }) => request)).toEqual(["urgent", "requeued", "first", "second", "low"]);
});

test("a new weight applies to the next free slot, and stops nothing", () => {
  const rig = new Rig();
  rig.agent("h", { cpus: 8, mem: 8192 });
  for (const team of ["A", "B"]) {
    rig.team(team);
    rig.submitMany(50, team, SLOT);
  }
  rig.round();
  rig.team("B", { weight: 3 });
  expect(rig.round()).toEqual([]);
  for (let i = 0; i < 8; i++) rig.finishOldest();
  expect([rig.runningOf("A").length, rig.runningOf("B").length]).toEqual([2, 6]);
});
