import { describe, expect, test } from "vitest";
import { listPorts } from "../../allocator/index.ts";
import { pool, Rig, tally } from "./rig.ts";

const HOST = { cpus: 4, mem: 4096 };
const SLOT = { cpus: 1, mem: 1024 };

function farm(...hosts) {
  const rig = new Rig();
  for (const host of hosts) rig.agent(host, HOST, { rack: host[0] });
  rig.team("A");
  return rig;
}

function place(rig, amounts, extra = {}, team = "A") {
  const id = rig.submit(team, amounts, extra);
  rig.round();
  return rig.hostOf(id);
}

describe("where a build may run", () => {
  test("constraints accept any listed value, and capabilities must all be there", () => {
    const rig = farm();
    rig.agent("old", HOST, { os: "22.04" }, ["docker", "dind"]);
    rig.agent("new", HOST, { os: "22.10" }, ["docker"]);
    expect(place(rig, SLOT, { constraints: { os: ["22.1"] } })).toBeUndefined();
    expect(place(rig, SLOT, { constraints: { os: ["20.04", "22.10"] } })).toBe("new");
    expect(place(rig, SLOT, { capabilities: ["docker", "dind"] })).toBe("old");
  });

  test("a build that needs a resource no agent has starts when one brings it", () => {
    const rig = farm("h");
    const [first, second] = rig.submitMany(2, "A", { ...SLOT, licences: 1, disk: 10 });
    rig.round();
    rig.agent("licensed", { ...HOST, licences: 1, disk: 100 });
    rig.round();
    expect([rig.hostOf(first), rig.hostOf(second)]).toEqual(["licensed", undefined]);
  });

  test("each port goes to one task at a time, and is no part of a share", () => {
    const rig = farm();
    rig.agent("h", [pool(HOST, "*", [[80, 82]])]);
    const [first, second] = rig.submitMany(2, "A", SLOT, { ports: 2 });
    const third = rig.submit("A", SLOT, { ports: 1 });
    const portsOf = (id) => rig.running.get(id)?.pools.flatMap(({ ports }) => listPorts(ports));
    rig.round();
    expect([first, second, third].map(portsOf)).toEqual([[80, 81], undefined, [82]]);
    expect(rig.share("A").share).toBe(0.5);
    rig.finish(first);
    expect(portsOf(second)).toEqual([80, 81]);
  });

  test("a reservation is for its role and those below it, who use it first and then the rest", () => {
    const rig = farm();
    rig.agent("h", [pool({ cpus: 2 }), pool({ cpus: 2 }, "eng")]);
    rig.team("web", { role: "eng/web" });
    rig.team("other", { role: "engineering" });
    expect(place(rig, { cpus: 3 }, {}, "other")).toBeUndefined();
    expect(place(rig, { cpus: 3 }, {}, "web")).toBe("h");
    expect(rig.launched[0].pools).toEqual([pool({ cpus: 2 }, "eng"), pool({ cpus: 1 })]);
  });

  test("a role uses the hosts reserved for it before the shared ones", () => {
    const rig = farm("shared");
    rig.agent("own", [pool({ cpus: 16, mem: 16384 }, "eng")]);
    rig.team("web", { role: "eng" });
    expect(place(rig, SLOT, {}, "web")).toBe("own");
  });

  test("a retry waits for another host if there is one, and takes the same one when there is not", () => {
    const rig = farm("bad", "good");
    place(rig, HOST, { only: ["good"] });
    expect(place(rig, SLOT, { id: "retry", avoid: ["bad"] })).toBeUndefined();
    rig.allocator.setAccepting("good", false);
    rig.round();
    expect(rig.hostOf("retry")).toBe("bad");
  });

  test("a restriction to or from agents is never relaxed", () => {
    const rig = farm("a1", "a2", "b1");
    expect(place(rig, SLOT, { only: ["a2"] })).toBe("a2");
    expect(place(rig, SLOT, { exceptAttributes: { rack: ["a"] } })).toBe("b1");
    expect(place(rig, SLOT, { except: ["a2", "b1"] })).toBe("a1");
    expect(place(rig, SLOT, { except: ["a1", "a2"], exceptAttributes: { rack: ["b"] } })).toBeUndefined();
  });

  test("an agent that comes back smaller than its tasks gets nothing until they fit", () => {
    const rig = farm("h");
    rig.submitMany(5, "A", SLOT);
    rig.round();
    rig.agent("h", { cpus: 2, mem: 4096 });
    rig.finishOldest();
    rig.finishOldest();
    expect(rig.launched).toHaveLength(4);
    rig.finishOldest();
    expect(rig.launched).toHaveLength(5);
  });

  test("builds still find their hosts after hundreds of different constraints have come and gone", () => {
    const rig = farm("a1", "b1");
    for (let i = 0; i < 400; i++) {
      const rack = i % 2 === 0 ? "a" : "b";
      expect(place(rig, SLOT, { constraints: { rack: [rack, `unused-${i % 200}`] } })).toBe(`${rack}1`);
      rig.finishOldest();
    }
  });

  test("a drained agent may come back with resources of a new kind", () => {
    const rig = farm(...Array.from({ length: 200 }, (_, i) => `h${i}`));
    rig.allocator.setAccepting("h0", false);
    rig.agent("h0", { ...HOST, gpus: 1 });
    rig.agent("licensed", { ...HOST, licences: 1 });
    expect(place(rig, { licences: 1 })).toBe("licensed");
  });

  test("thousands of builds of different sizes are each served", () => {
    const rig = farm("h");
    for (let mem = 1; mem <= 1500; mem++) rig.submit("A", { cpus: 4, mem });
    rig.round();
    while (rig.running.size > 0) rig.finishOldest();
    expect(rig.launched.map(({ pools }) => pools[0].scalars.mem)).toEqual(
      Array.from({ length: 1500 }, (_, i) => i + 1),
    );
  });
});

describe("which host it prefers", () => {
  test("builds are packed, so that whole hosts stay free", () => {
    const rig = farm("a", "b", "c");
    rig.submitMany(6, "A", SLOT);
    rig.round();
    expect(Object.values(tally(rig.launched.map(({ agent }) => agent)))).toEqual([4, 2]);
  });

  test("a warm host comes before a fuller one, and the one with every key before one with some", () => {
    const rig = farm("full", "image", "both");
    place(rig, SLOT, { only: ["full"] });
    rig.allocator.setWarm("image", ["image:node"]);
    rig.allocator.setWarm("both", ["image:node", "cache:npm"]);
    expect(place(rig, SLOT, { warm: ["image:node", "cache:npm", "git:nowhere"] })).toBe("both");
    rig.allocator.setWarm("both", []);
    expect(place(rig, SLOT, { warm: ["image:node", "cache:npm"] })).toBe("image");
  });

  test("a host that warms up while a build waits is preferred, and the rarer key counts for more", () => {
    const rig = farm("a", "b", "c");
    const warm = ["image:node", "cache:npm"];
    const waiting = rig.submit("A", SLOT, { warm });
    rig.submit("A", { cpus: 99 }, { warm });
    for (const host of ["a", "b"]) rig.allocator.setWarm(host, ["image:node"]);
    rig.allocator.setWarm("c", ["cache:npm"]);
    rig.round();
    expect(rig.hostOf(waiting)).toBe("c");
    for (const host of ["a", "c"]) rig.allocator.setWarm(host, ["cache:npm"]);
    expect(place(rig, SLOT, { warm })).toBe("b");
  });

  test("on a large farm too it is the fullest of the warm hosts that match and have room", () => {
    const rig = farm();
    for (let i = 0; i < 900; i++) {
      rig.agent(`h${i}`, HOST, { rack: "ab"[i % 2] });
      if (i % 3 === 0) rig.allocator.setWarm(`h${i}`, ["image:node"]);
    }
    place(rig, { cpus: 1, mem: 4096 }, { only: ["h300"] });
    place(rig, { cpus: 3 }, { only: ["h303"] });
    place(rig, { cpus: 3 }, { only: ["h302"] });
    place(rig, { cpus: 2 }, { only: ["h600"] });
    const wanted = { constraints: { rack: ["a"] }, warm: ["image:node"] };
    expect(place(rig, SLOT, wanted)).toBe("h600");
    rig.submitMany(2000, "A", SLOT, wanted);
    rig.round();
    const hosts = rig.launched.slice(4).map(({ agent }) => Number(agent.slice(1)));
    expect(hosts).toHaveLength(450 * 4 - 4 - 3 - 2);
    expect(hosts.findIndex((host) => host % 6 !== 0)).toBe(150 * 4 - 4 - 2);
    rig.finishOldest();
    expect(rig.launched.slice(-3).map(({ agent }) => agent)).toEqual(["h300", "h300", "h300"]);
  });

  test("of 18 identical builds none waits for the one warm host", () => {
    const rig = farm("a", "b", "warm", "c", "d");
    rig.allocator.setWarm("warm", ["cache:npm"]);
    rig.submitMany(18, "A", SLOT, { warm: ["cache:npm"] });
    rig.round();
    expect(rig.launched).toHaveLength(18);
    expect(rig.launched.slice(0, 4).map(({ agent }) => agent)).toEqual(Array(4).fill("warm"));
  });

  test("a GPU host, even a warm one, is kept for GPU builds while others fit", () => {
    const rig = farm("plain");
    rig.agent("gpu", { cpus: 2, mem: 2048, gpus: 1 });
    rig.allocator.setWarm("gpu", ["image:node"]);
    const hosts = Array.from({ length: 5 }, () => place(rig, SLOT, { warm: ["image:node"] }));
    expect(hosts).toEqual(["plain", "plain", "plain", "plain", "gpu"]);
  });
});
