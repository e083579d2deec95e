import { describe, expect, test } from "vitest";
import { carve, containsPools, listPorts, subtractPools } from "../../allocator/index.ts";
import { totalScalars } from "../../protocol/resources.ts";
import { pool, Rig, tally } from "./rig.ts";

const HOST = { cpus: 4, mem: 4096 };
const SLOT = { cpus: 1, mem: 1024 };
const SLOT_SCALARS = pool(SLOT).scalars;

function withClients(...names) {
  const rig = new Rig();
  rig.agent("h", HOST);
  for (const name of names) rig.team(name, { unstated: true });
  return rig;
}

test.each([2, 7])("%i frameworks that decline every offer get equal turns", (count) => {
  const names = Array.from({ length: count }, (_, i) => `f${i}`);
  const rig = withClients(...names);
  const offered = Array.from({ length: 5 * count }, () => {
    const offer = rig.offer();
    rig.allocator.decline(offer.id, 0);
    return offer.framework;
  });
  expect(Object.values(tally(offered))).toEqual(names.map(() => 5));
});

test.each([
  { weights: [1, 1], agents: [3, 3] },
  { weights: [1, 2], agents: [2, 4] },
  { weights: [1, 2, 3], agents: [1, 2, 3] },
])("role weights $weights divide six agents as $agents", ({ weights, agents }) => {
  const rig = new Rig();
  for (let i = 0; i < 6; i++) rig.agent(`h${i}`, HOST);
  for (const [i, weight] of weights.entries()) {
    rig.allocator.setRole({ name: `r${i}`, weight });
    rig.team(`f${i}`, { role: `r${i}`, unstated: true });
  }
  expect(Object.values(tally(rig.round().map(({ offer }) => offer.framework)))).toEqual(agents);
});

describe("filters", () => {
  test("an agent declined for 2 s is not offered at 1 s, and is at 2 s", () => {
    const rig = withClients("f");
    rig.allocator.decline(rig.offer().id, 0, 2000);
    expect(rig.allocator.next(1000)).toBeUndefined();
    expect(rig.allocator.nextWakeAt()).toBe(2000);
    expect(rig.allocator.next(2000)).toMatchObject({ kind: "offer", offer: { agent: "h" } });
  });

  test("the unused part of an accepted offer is filtered, but more than was refused is offered", () => {
    const rig = withClients("f");
    const offer = rig.offer();
    rig.allocator.accept(offer.id, [{ id: "t", pools: carve(offer.pools, SLOT_SCALARS) }], 0, 5000);
    expect(rig.round()).toEqual([]);
    rig.allocator.release("t");
    expect(rig.offer().pools).toEqual([pool(HOST)]);
  });

  test("one framework's filter does not keep the agent from another", () => {
    const rig = withClients("f", "g");
    rig.allocator.decline(rig.offer().id, 0, 5000);
    expect(rig.offer().framework).toBe("g");
  });

  test("reviving clears filters and undoes suppression", () => {
    const rig = withClients("f");
    rig.allocator.decline(rig.offer().id, 0, 5000);
    rig.allocator.suppress("f");
    rig.agent("other", HOST);
    expect(rig.round()).toEqual([]);
    rig.allocator.revive("f");
    expect(rig.round().map(({ offer }) => offer.agent)).toEqual(["h", "other"]);
  });

  test("a declined request keeps its place, and skips the filtered agent until the filter ends", () => {
    const rig = new Rig();
    rig.agent("h", SLOT);
    rig.team("A");
    const [first] = rig.submitMany(2, "A", SLOT);
    rig.allocator.decline(rig.offer().id, 0, 2000);
    rig.wait(1999);
    expect(rig.launched).toEqual([]);
    rig.wait(1);
    expect(rig.runningOf("A")).toEqual([first]);
  });
});

describe("accepting", () => {
  test("an open offer counts as held, and is used once", () => {
    const rig = withClients("f");
    const offer = rig.offer();
    expect(rig.share("f").share).toBe(1);
    expect(rig.allocator.accept(offer.id, [{ id: "t", pools: [pool(SLOT)] }], 0)).toBe(true);
    expect(rig.share("f").share).toBe(0.25);
    expect(rig.allocator.accept(offer.id, [{ id: "u", pools: [pool(SLOT)] }], 0)).toBe(false);
  });

  test("tasks that do not fit together, or share an id, are refused and the offer stays open", () => {
    const rig = withClients("f");
    const offer = rig.offer();
    const task = (id, cpus) => ({ id, pools: [pool({ cpus })] });
    expect(() => rig.allocator.accept(offer.id, [task("t", 3), task("u", 2)], 0)).toThrow("u does not fit");
    expect(() => rig.allocator.accept(offer.id, [task("t", 1), task("t", 1)], 0)).toThrow("already running");
    expect(rig.allocator.accept(offer.id, [task("t", 3), task("u", 1)], 0)).toBe(true);
    expect(rig.allocator.agent("h")).toMatchObject({ used: { cpus: 4000 }, tasks: 2 });
  });

  test("two offers of one agent combine into one, which times out like any other", () => {
    const rig = withClients("f");
    rig.allocator.restore({ id: "t", framework: "f", agent: "h", pools: [pool(SLOT)], startedAt: 0 });
    const first = rig.offer();
    rig.allocator.release("t");
    const second = rig.offer();
    expect(rig.allocator.combine([first.id, first.id])).toBeUndefined();
    const offer = rig.allocator.combine([first.id, second.id]);
    expect(offer.pools).toEqual([pool(HOST)]);
    expect(rig.wait(30_000)[0]).toEqual({ kind: "rescind", reason: "timed_out", offer });
  });

  test("withdrawing a request voids its offer", () => {
    const rig = new Rig();
    rig.agent("h", SLOT);
    rig.team("A");
    const id = rig.submit("A", SLOT);
    const offer = rig.offer();
    expect(rig.allocator.withdraw(id)).toBe(true);
    expect(rig.allocator.accept(offer.id, [{ id, pools: offer.pools }], 0)).toBe(false);
    expect(rig.share("A")).toMatchObject({ active: false, share: 0, queued: 0 });
  });

  test("an offer is cut down to the team's limit, and grows when the limit does", () => {
    const rig = withClients();
    rig.team("f", { unstated: true, limit: { cpus: 1 } });
    const offer = rig.offer();
    expect(offer.pools).toEqual([pool({ cpus: 1, mem: 4096 })]);
    rig.allocator.decline(offer.id, 0, 5000);
    expect(rig.round()).toEqual([]);
    rig.team("f", { limit: { cpus: 2 } });
    expect(rig.offer().pools).toEqual([pool({ cpus: 2, mem: 4096 })]);
  });

  test("an agent that changes is offered again to those who had refused it, and other agents are not", () => {
    const rig = withClients("f");
    rig.agent("other", HOST);
    for (const { offer } of rig.round()) rig.allocator.decline(offer.id, 0, 60_000);
    rig.agent("other", HOST);
    expect(rig.round()).toEqual([]);
    rig.agent("h", HOST, { os: "linux" });
    expect(rig.round()).toMatchObject([{ kind: "offer", offer: { agent: "h" } }]);
  });

  test("removing a framework frees its offers and tasks", () => {
    const rig = withClients("f");
    rig.allocator.accept(rig.offer().id, [{ id: "t", pools: [pool(SLOT)] }], 0);
    rig.offer();
    rig.allocator.removeFramework("f");
    rig.team("g", { unstated: true });
    expect(rig.offer()).toMatchObject({ framework: "g", pools: [pool(HOST)] });
  });
});

describe("rescinding", () => {
  test("an unanswered offer times out", () => {
    const rig = withClients("f");
    const offer = rig.offer();
    expect(rig.wait(29_999)).toEqual([]);
    expect(rig.wait(1)).toMatchObject([{ kind: "rescind", reason: "timed_out", offer }, { kind: "offer" }]);
    expect(rig.allocator.decline(offer.id, rig.now)).toBe(false);
  });

  test("an offer on an agent that stops taking work is rescinded", () => {
    const rig = withClients("f");
    const offer = rig.offer();
    rig.allocator.setAccepting("h", false);
    expect(rig.round()).toEqual([{ kind: "rescind", reason: "agent_unavailable", offer }]);
  });

  test("a team that is ahead gets what an offer holds at once", () => {
    const rig = withClients("f");
    const offer = rig.offer();
    rig.team("A");
    const build = rig.submit("A", SLOT);
    expect(rig.round()[0]).toEqual({ kind: "rescind", reason: "needed", offer });
    expect(rig.hostOf(build)).toBe("h");
  });

  test("an offer is left alone when the build fits elsewhere", () => {
    const rig = withClients("f");
    rig.offer();
    rig.agent("other", SLOT);
    rig.team("A");
    const build = rig.submit("A", SLOT);
    expect(rig.round()).toEqual([]);
    expect(rig.hostOf(build)).toBe("other");
  });

  test("a silent framework costs a busy team one grace period, and then no wait at all", () => {
    const rig = withClients();
    rig.team("A");
    rig.submitMany(20, "A", SLOT);
    rig.round();
    rig.team("silent", { unstated: true });
    expect(rig.finishOldest()).toMatchObject([{ kind: "offer", offer: { framework: "silent" } }]);
    expect(rig.wait(1000)).toMatchObject([{ kind: "rescind", reason: "needed" }]);
    for (let i = 0; i < 10; i++) {
      expect(rig.runningOf("A")).toHaveLength(4);
      expect(rig.finishOldest()).toEqual([]);
    }
  });

  test("after its grace an offer passes to a framework that is ahead, but not back between two silent ones", () => {
    const rig = withClients("f", "g");
    const offer = rig.offer();
    expect(rig.wait(999)).toEqual([]);
    expect(rig.wait(1)).toMatchObject([
      { kind: "rescind", reason: "needed", offer },
      { kind: "offer", offer: { framework: "g" } },
    ]);
    expect(rig.wait(29_999)).toEqual([]);
  });

  describe("for a framework that is ahead and asks for offers", () => {
    const passed = (offer, framework) => [
      { kind: "rescind", reason: "needed", offer },
      { kind: "offer", offer: { framework, agent: offer.agent, pools: offer.pools } },
    ];

    test("is at once when it joins, and only until the two are level", () => {
      const rig = withClients("f");
      for (const id of ["h2", "h3", "h4"]) rig.agent(id, HOST);
      const [first, second] = rig.round().map(({ offer }) => offer);
      rig.team("g", { unstated: true });
      expect(rig.round()).toMatchObject([...passed(first, "g"), ...passed(second, "g")]);
    });

    test.each([
      ["was suppressed", (rig) => rig.allocator.suppress("g")],
      ["had a filter", (rig) => rig.allocator.decline(rig.offer().id, 0, 60_000)],
    ])("is at once when it revives, if it %s", (_, prepare) => {
      const rig = withClients("g");
      prepare(rig);
      rig.team("f", { unstated: true });
      const offer = rig.offer();
      rig.allocator.revive("g");
      expect(rig.round()).toMatchObject(passed(offer, "g"));
    });

    test("cannot keep the other from ever answering, however often it revives", () => {
      const rig = withClients("f");
      rig.offer();
      rig.team("g", { unstated: true });
      rig.allocator.decline(rig.round()[1].offer.id, 0, 60_000);
      const next = rig.offer();
      rig.allocator.revive("g");
      expect(rig.round()).toEqual([]);
      rig.allocator.suppress("g");
      expect(rig.allocator.accept(next.id, [{ id: "t", pools: [pool(SLOT)] }], 0)).toBe(true);

      const afterAnswering = rig.offer();
      rig.allocator.revive("g");
      expect(rig.round()).toMatchObject(passed(afterAnswering, "g"));
    });
  });

  test("an offer does not pass to a framework that revives and is behind", () => {
    const rig = withClients("g");
    rig.allocator.accept(rig.offer().id, [{ id: "t", pools: [pool({ cpus: 3, mem: 1024 })] }], 0, 60_000);
    rig.team("f", { unstated: true, weight: 2 });
    expect(rig.offer().framework).toBe("f");
    rig.allocator.revive("g");
    expect(rig.round()).toEqual([]);
  });

  test.each([
    ["is suppressed", (rig) => rig.allocator.suppress("g")],
    ["filters the agent", (rig) => rig.allocator.decline(rig.offer().id, 0, 60_000)],
    ["is at its limit", (rig) => rig.team("g", { limit: { cpus: 0 } })],
  ])("an offer does not pass to a framework that %s", (_, prepare) => {
    const rig = withClients("g");
    prepare(rig);
    rig.team("f", { unstated: true });
    expect(rig.offer().framework).toBe("f");
    expect(rig.wait(29_999)).toEqual([]);
  });

  test("a silent framework cannot sit on a limit that it shares with a team", () => {
    const rig = withClients();
    rig.agent("other", HOST);
    rig.allocator.setRole({ name: "r", weight: 1, limit: { cpus: 4000 } });
    rig.team("silent", { role: "r", unstated: true });
    rig.team("A", { role: "r" });
    rig.round();
    const build = rig.submit("A", SLOT);
    rig.wait(1000);
    expect(rig.running.has(build)).toBe(true);
  });

  test("a framework that answers and a team's builds converge on equal shares", () => {
    const rig = new Rig();
    rig.agent("h", { cpus: 8, mem: 8192 });
    rig.team("A");
    rig.submitMany(100, "A", SLOT);
    rig.round();
    rig.team("f", { unstated: true });
    for (let i = 0; i < 20; i++) {
      for (const { offer } of rig.finishOldest()) {
        rig.allocator.accept(offer.id, [{ id: `t${i}`, pools: carve(offer.pools, SLOT_SCALARS) }], rig.now);
      }
    }
    expect([rig.share("A").share, rig.share("f").share]).toEqual([0.5, 0.5]);
  });
});

describe("pool arithmetic", () => {
  const offered = [pool({ cpus: 4, mem: 100 }, "*", [[10, 19]]), pool({ cpus: 1 }, "ci", [[30, 30]])];

  test("carving takes reserved resources first, and leaves exactly the rest", () => {
    const task = carve(offered, { cpus: 1500 }, 2);
    expect(task).toEqual([pool({ cpus: 1 }, "ci", [[30, 30]]), pool({ cpus: 0.5 }, "*", [[10, 10]])]);
    expect(subtractPools(offered, task)).toEqual([pool({ cpus: 3.5, mem: 100 }, "*", [[11, 19]])]);
  });

  test("particular ports can be carved, if they are there", () => {
    const task = carve(offered, {}, [[12, 13]]);
    expect(listPorts(subtractPools(offered, task)[1].ports)).toEqual([10, 11, 14, 15, 16, 17, 18, 19]);
    expect(carve(offered, {}, [[19, 20]])).toBeUndefined();
    expect(carve(offered, {}, 12)).toBeUndefined();
  });

  test("what is not there cannot be carved, whatever it is called", () => {
    expect(carve(offered, { cpus: 5001 })).toBeUndefined();
    expect(carve(offered, { constructor: 1 })).toBeUndefined();
    expect(containsPools(offered, [pool({ cpus: 2 }, "ci")])).toBe(false);
    expect(totalScalars(carve(offered, { cpus: 5000 }))).toEqual({ cpus: 5000 });
  });
});
