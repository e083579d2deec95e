import { expect, test } from "vitest";
import { HOUR, MINUTE, pool, Rig } from "./rig.ts";

const cpus = (count) => ({ cpus: count, mem: 256 * count });

/** A role of 8 CPUs on a farm with room to spare, kept full by one team's small builds, and another's large one waiting. */
function atLimit(options = {}) {
  const rig = new Rig(options);
  rig.agent("h", cpus(64));
  rig.allocator.setRole({ name: "eng", weight: 1, limit: { cpus: 8000 } });
  for (const team of ["small", "large"]) rig.team(team, { role: "eng" });
  const smalls = rig.submitMany(200, "small", cpus(1));
  rig.round();
  return { rig, smalls, big: rig.submit("large", cpus(6)) };
}

/** How many builds end, one a minute, before this one starts. */
function endingsBefore(rig, id) {
  for (let endings = 0; endings < 100; endings++) {
    rig.wait(MINUTE);
    if (rig.running.has(id)) return endings;
    rig.finishOldest();
  }
  return Number.POSITIVE_INFINITY;
}

test("without a hold, small builds under the same limit starve a large one", () => {
  const { rig, big } = atLimit({ holdAfterMs: Number.POSITIVE_INFINITY });
  expect(endingsBefore(rig, big)).toBe(Number.POSITIVE_INFINITY);
});

test("after the threshold room is kept for it, and the small builds have the rest", () => {
  const { rig, smalls, big } = atLimit();
  rig.wait(2 * MINUTE - 1);
  rig.finishOldest();
  expect(rig.running.size).toBe(8);
  rig.wait(1000);
  rig.finishOldest();
  expect([rig.why(big), rig.why(smalls.at(-1))].map(({ message }) => message)).toEqual([
    "role eng is limited to 8 CPUs and holds 7; this needs 6, and room is being kept for it",
    "role eng is limited to 8 CPUs and holds 7, with 6 kept for a build that is due; this needs 1",
  ]);
  expect(endingsBefore(rig, big)).toBe(5);
  rig.finishOldest();
  expect(rig.runningOf("small")).toHaveLength(2);
  rig.finish(big);
  expect(rig.runningOf("small")).toHaveLength(8);
});

test("a team's own small builds do not starve its large one, and other teams go on", () => {
  const rig = new Rig();
  rig.agent("h", cpus(64));
  rig.team("A", { limit: { cpus: 8 } });
  rig.team("B");
  rig.submitMany(8, "A", cpus(1));
  const big = rig.submit("A", cpus(8));
  rig.submitMany(100, "A", cpus(1));
  rig.wait(2 * MINUTE);
  rig.submitMany(56, "B", cpus(1));
  rig.round();
  expect(rig.runningOf("B")).toHaveLength(56);
  expect(endingsBefore(rig, big)).toBe(8);
});

test("the room is for that build alone, although another team ahead of it comes to need the same", () => {
  const { rig, big } = atLimit();
  rig.wait(2 * MINUTE);
  rig.team("twin", { role: "eng" });
  rig.submit("twin", cpus(6));
  rig.allocator.restore({ id: "old", framework: "large", agent: "h", pools: [pool({ mem: 1 })], startedAt: 0 });
  expect(endingsBefore(rig, big)).toBe(6);
});

test("a build that is short of room under its limit and on the hosts gets both", () => {
  const { rig, big } = atLimit();
  rig.agent("h", cpus(16));
  rig.team("other");
  rig.submitMany(200, "other", cpus(1));
  expect(endingsBefore(rig, big)).toBeLessThan(30);
});

test("holds under a team's limit and under its role's do not wait for each other", () => {
  const { rig, big } = atLimit();
  rig.team("large", { role: "eng", limit: { cpus: 8 } });
  rig.wait(2 * MINUTE);
  const pools = [pool(cpus(1))];
  rig.allocator.restore({ id: "old", framework: "large", agent: "h", pools, startedAt: 0, timeoutMs: HOUR });
  const bigger = rig.submit("large", cpus(8), { priority: 1 });
  rig.wait(2 * MINUTE);
  expect(rig.why(bigger).message).toMatch(/^team large .* room is being kept for it$/);
  rig.allocator.release("old");
  expect(endingsBefore(rig, big)).toBe(6);
  expect(endingsBefore(rig, bigger)).toBeLessThan(20);
});

test.each([
  ["is cancelled", (rig, big) => rig.allocator.withdraw(big)],
  ["has its team removed", (rig) => rig.allocator.removeTeam("large")],
  ["has its team moved to another role", (rig) => rig.team("large", { role: "ops" })],
  ["can no longer fit under its team's limit", (rig) => rig.team("large", { role: "eng", limit: { cpus: 4 } })],
  ["wants no offers", (rig) => rig.allocator.suppress("large")],
  [
    "has no host left that is large enough",
    (rig) => {
      rig.allocator.setAccepting("h", false);
      rig.agent("little", cpus(4));
    },
  ],
])("the room goes back to the others when the build %s", (_, change) => {
  const { rig, big } = atLimit();
  rig.wait(2 * MINUTE);
  rig.finishOldest();
  expect(rig.runningOf("small")).toHaveLength(7);
  change(rig, big);
  rig.wait(1000);
  expect(rig.runningOf("small")).toHaveLength(8);
});

test.each([
  ["under its limit", "small", 3, 5],
  ["on every host", "apps", 59, 5],
])("no room is kept for a build with a task that has no timeout in its way %s", (_, framework, size, running) => {
  const { rig } = atLimit();
  rig.team("apps");
  rig.allocator.restore({ id: "app", framework, agent: "h", pools: [pool(cpus(size))], startedAt: 0 });
  rig.wait(2 * MINUTE);
  for (let i = 0; i < 20; i++) rig.finishOldest();
  expect(rig.runningOf("small")).toHaveLength(running);
});

test("a build that others are being stopped for is not shut out by a hold", () => {
  const rig = new Rig();
  rig.agent("h", cpus(16));
  rig.team("A", { limit: { cpus: 4 } });
  rig.team("hog");
  rig.submit("A", cpus(1));
  rig.submitMany(15, "hog", cpus(1), { preemptible: true });
  rig.round();
  rig.submit("A", cpus(4));
  const waiting = rig.submit("A", cpus(1));
  const [{ tasks }] = rig.wait(3 * MINUTE);
  for (const task of tasks) rig.finish(task);
  expect(rig.hostOf(waiting)).toBe("h");
});

test("builds of one size go by the order, however long they have waited", () => {
  const { rig, big } = atLimit();
  rig.allocator.withdraw(big);
  rig.wait(10 * MINUTE);
  const newcomer = rig.submit("large", cpus(1));
  rig.finishOldest();
  expect(rig.hostOf(newcomer)).toBe("h");
});

test("a framework that states no demand is not offered the room that is kept", () => {
  const { rig } = atLimit();
  rig.wait(2 * MINUTE);
  rig.team("outside", { role: "eng", unstated: true });
  expect([1, 2, 3].flatMap(() => rig.finishOldest())).toEqual([]);
});
