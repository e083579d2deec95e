import { describe, expect, test } from "vitest";
import { describeLimit } from "../../allocator/index.ts";
import { HOUR, MINUTE, pool, Rig } from "./rig.ts";

const cpus = (count) => ({ cpus: count, mem: 256 * count });

function farm(hosts, teams, options = {}) {
  const rig = new Rig(options);
  for (const [id, count] of Object.entries(hosts)) rig.agent(id, cpus(count));
  for (const team of teams) rig.team(team);
  return rig;
}

describe("options", () => {
  test("one that is undefined has its default", () => {
    const rig = farm({ h: 2 }, ["A"], { holdAfterMs: undefined, preemptAfterMs: undefined, offerTimeoutMs: undefined });
    rig.submit("A", cpus(1));
    rig.submit("A", cpus(2));
    rig.wait(2 * MINUTE);
    expect(rig.allocator.holds()).toHaveLength(1);
  });

  test.each([{ holdAfterMs: Number.NaN }, { preemptAfterMs: -1 }, { offerGraceMs: 0 }])(
    "%o is refused by name",
    (options) => {
      expect(() => new Rig(options)).toThrow(`${Object.keys(options)} must be`);
    },
  );
});

describe("limits", () => {
  test("a role's limit caps its whole subtree, which shares it fairly", () => {
    const rig = farm({ h: 16 }, ["free"]);
    rig.allocator.setRole({ name: "eng", weight: 1, limit: { cpus: 4000 } });
    rig.team("web", { role: "eng/web" });
    rig.team("api", { role: "eng/api" });
    for (const team of ["web", "api", "free"]) rig.submitMany(20, team, cpus(1));
    rig.round();
    expect(["web", "api", "free"].map((team) => rig.runningOf(team).length)).toEqual([2, 2, 12]);
  });

  test("a changed limit applies at once and stops nothing", () => {
    const rig = farm({ h: 16 }, []);
    rig.team("A", { limit: { cpus: 2 } });
    rig.submitMany(20, "A", cpus(1));
    rig.round();
    rig.team("A", { limit: { cpus: 5 } });
    rig.round();
    expect(rig.running.size).toBe(5);
    rig.team("A", { limit: { cpus: 1 } });
    expect(rig.wait(HOUR)).toEqual([]);
    for (const left of [4, 3, 2, 1, 1]) {
      rig.finishOldest();
      expect(rig.running.size).toBe(left);
    }
  });

  test("it names the limit that a need could never fit under", () => {
    const rig = farm({}, []);
    rig.allocator.setRole({ name: "eng", weight: 1, limit: { mem: 2048, gpus: 0 } });
    rig.team("web", { role: "eng/web", limit: { cpus: 8 } });
    const refusal = (scalars) => describeLimit(rig.allocator.neverFits("web", scalars));
    expect(rig.allocator.neverFits("web", { cpus: 8000, mem: 2048 })).toBeUndefined();
    expect(refusal({ cpus: 8001 })).toBe("team web is limited to 8 CPUs; this needs 8.001");
    expect(refusal({ mem: 4096 })).toBe("role eng is limited to 2 GiB of memory; this needs 4 GiB");
    expect(refusal({ gpus: 1000 })).toBe("role eng is limited to 0 gpus; this needs 1");
    rig.allocator.removeRole("eng");
    expect(rig.allocator.neverFits("web", { mem: 4096 })).toBeUndefined();
  });
});

describe("holds", () => {
  /** Two 8-CPU hosts full of small builds, those on `early` a minute older, and one large build waiting. */
  function crowded(options = {}) {
    const rig = farm({ early: 8 }, ["small", "large"], options);
    rig.submitMany(200, "small", cpus(1));
    rig.wait(MINUTE);
    rig.agent("late", cpus(8));
    rig.round();
    return { rig, big: rig.submit("large", cpus(8)) };
  }

  test("without a hold, small builds starve a large one", () => {
    const { rig, big } = crowded({ holdAfterMs: Number.POSITIVE_INFINITY });
    for (let i = 0; i < 100; i++) {
      rig.wait(MINUTE);
      rig.finishOldest();
    }
    expect(rig.why(big).reason).toBe("farm_busy");
  });

  test("after the threshold the host that will fit it soonest is held, and the other goes on", () => {
    const { rig, big } = crowded();
    rig.wait(2 * MINUTE - 1);
    expect(rig.allocator.holds()).toEqual([]);
    rig.wait(1);
    expect(rig.allocator.holds()).toMatchObject([{ agent: "early", request: big, team: "large", until: HOUR }]);
    expect(rig.why(big).message).toContain("early is being held for it");

    for (const id of rig.runningOf("small").reverse()) rig.finish(id);
    expect(rig.hostOf(big)).toBe("early");
    expect(rig.allocator.agent("late")).toMatchObject({ tasks: 8, hold: undefined });
    expect(rig.allocator.holds()).toEqual([]);
  });

  test("a build whose timeout ends before the held host is needed may use it", () => {
    const { rig } = crowded();
    rig.wait(2 * MINUTE);
    rig.finishOldest();
    const long = rig.submit("small", cpus(1), { timeoutMs: 57 * MINUTE + 1 });
    const short = rig.submit("small", cpus(1), { timeoutMs: 57 * MINUTE });
    expect(rig.why(long).message).toContain("early has room but is held");
    rig.round();
    expect([rig.hostOf(long), rig.hostOf(short)]).toEqual([undefined, "early"]);
  });

  test.each([
    ["is cancelled", (rig, big) => rig.allocator.withdraw(big)],
    ["fits elsewhere", (rig) => rig.agent("new", cpus(8))],
    ["no longer fits under its limit", (rig) => rig.team("large", { limit: { cpus: 4 } })],
  ])("the hold ends when the build %s", (_, change) => {
    const { rig, big } = crowded();
    rig.wait(2 * MINUTE);
    rig.finishOldest();
    expect(rig.allocator.agent("early").tasks).toBe(7);
    change(rig, big);
    rig.round();
    expect(rig.allocator.agent("early")).toMatchObject({ tasks: 8, hold: undefined });
  });

  test("the hold moves when its host is drained", () => {
    const { rig } = crowded();
    rig.wait(2 * MINUTE);
    rig.allocator.setAccepting("early", false);
    rig.wait(1000);
    expect(rig.allocator.holds()).toMatchObject([{ agent: "late" }]);
  });

  test("only one host is held however many large builds wait, and it is for the team that is due", () => {
    const { rig, big } = crowded();
    rig.team("later");
    rig.submitMany(3, "later", cpus(8));
    rig.submit("small", cpus(8), { priority: 1 });
    rig.wait(10 * MINUTE);
    expect(rig.allocator.holds()).toMatchObject([{ request: big }]);
  });

  test("a team's own small builds do not starve its large one", () => {
    const rig = farm({ h: 8 }, ["A"]);
    rig.submitMany(8, "A", cpus(1));
    const big = rig.submit("A", cpus(8));
    rig.submitMany(100, "A", cpus(1));
    rig.wait(2 * MINUTE);
    for (let i = 0; i < 8; i++) rig.finishOldest();
    expect(rig.runningOf("A")).toEqual([big]);
  });

  test("a build that can never run gets no hold, and does not keep one from the next", () => {
    const { rig, big } = crowded();
    rig.submit("large", cpus(999), { priority: 1 });
    rig.submit("large", cpus(8), { priority: 1, constraints: { os: ["plan9"] } });
    rig.wait(2 * MINUTE);
    expect(rig.allocator.holds()).toMatchObject([{ request: big }]);
  });

  test("no host is held behind a task that has no timeout", () => {
    const rig = farm({ h: 8 }, ["apps", "large"]);
    rig.allocator.restore({ id: "app", framework: "apps", agent: "h", pools: [pool(cpus(1))], startedAt: 0 });
    rig.submit("large", cpus(8));
    rig.wait(HOUR);
    expect(rig.allocator.holds()).toEqual([]);
    expect(rig.allocator.nextWakeAt()).toBeUndefined();
  });
});

describe("preemption", () => {
  /** Team `hog` starts a build a second until it has the whole farm. */
  function hogged(hosts, sizes, extra = { preemptible: true }) {
    const rig = farm(hosts, ["hog", "meek"], { preemptAfterMs: 5 * MINUTE });
    const builds = sizes.map((size) => {
      const id = rig.submit("hog", cpus(size), extra);
      rig.wait(1000);
      return id;
    });
    return { rig, builds };
  }

  test("after the threshold the youngest build makes way, and the room goes to the build that waited", () => {
    const { rig, builds } = hogged({ h: 4 }, [1, 1, 1, 1]);
    const waiting = rig.submit("meek", cpus(1));
    expect(rig.wait(5 * MINUTE - 1)).toEqual([]);
    expect(rig.wait(1)).toEqual([{ kind: "preempt", agent: "h", tasks: [builds[3]], request: waiting }]);
    expect(rig.why(waiting).message).toContain("being stopped for it");
    expect(rig.wait(10 * MINUTE)).toEqual([]);
    rig.finish(builds[3]);
    expect(rig.hostOf(waiting)).toBe("h");
  });

  test("builds that did not opt in are never stopped", () => {
    const { rig } = hogged({ h: 4 }, [1, 1, 1, 1], {});
    rig.submit("meek", cpus(1));
    expect(rig.wait(HOUR)).toEqual([]);
  });

  test("it takes from the team furthest above its share, although another's build is younger", () => {
    const { rig, builds } = hogged({ h: 12 }, [1, 1, 1, 1, 1, 1, 1]);
    rig.team("lesser");
    rig.submitMany(5, "lesser", cpus(1), { preemptible: true });
    rig.round();
    rig.submit("meek", cpus(1));
    expect(rig.wait(5 * MINUTE)).toMatchObject([{ tasks: [builds[6]] }]);
  });

  test("it stops as many builds as it takes on one host, and no more", () => {
    const { rig, builds } = hogged({ h: 8 }, [2, 2, 3, 1]);
    rig.submit("meek", cpus(3));
    expect(rig.wait(5 * MINUTE)).toMatchObject([{ tasks: [builds[2]] }]);

    const other = hogged({ h: 8 }, [2, 2, 2, 2]);
    other.rig.submit("meek", cpus(3));
    expect(other.rig.wait(5 * MINUTE)).toMatchObject([{ tasks: [other.builds[3], other.builds[2]] }]);
  });

  test("nothing is stopped unless that makes the build fit", () => {
    const { rig } = hogged({ h: 8 }, [1, 1]);
    rig.submitMany(6, "hog", cpus(1));
    rig.round();
    rig.submit("meek", cpus(3));
    expect(rig.wait(HOUR)).toEqual([]);
  });

  test("two teams do not take one slot from each other", () => {
    const { rig } = hogged({ h: 1 }, [1]);
    rig.submit("meek", cpus(1), { preemptible: true });
    expect(rig.wait(HOUR)).toEqual([]);
  });

  test.each([
    { size: 8, end: [4, 4] },
    { size: 3, end: [2, 1] },
  ])("with endless preemptible builds on $size CPUs it stops at $end", ({ size, end }) => {
    const { rig } = hogged({ h: size }, Array(size).fill(1));
    rig.submitMany(20, "meek", cpus(1), { preemptible: true });
    let stopped = 0;
    for (let minute = 0; minute < 50; minute++) {
      for (const task of rig.wait(MINUTE).flatMap(({ tasks }) => tasks)) {
        stopped++;
        const { framework } = rig.running.get(task);
        rig.submit(framework, cpus(1), { preemptible: true });
        rig.running.delete(task);
        rig.allocator.release(task);
      }
    }
    expect([rig.runningOf("hog").length, rig.runningOf("meek").length]).toEqual(end);
    expect(stopped).toBe(end[1]);
  });
});

describe("explanations", () => {
  function busyFarm() {
    const rig = farm({}, ["A", "B", "C"]);
    for (const [id, os] of Object.entries({ l1: "linux", l2: "linux", m1: "mac" })) {
      rig.agent(id, cpus(4), { os }, ["docker"]);
    }
    rig.submit("A", cpus(2), { only: ["l1"] });
    rig.submit("A", cpus(3), { only: ["l2"] });
    rig.round();
    return rig;
  }
  const linux = { constraints: { os: ["linux"] } };

  test("an unknown attribute, 999 CPUs, a team at its limit and a full farm are told apart", () => {
    const rig = busyFarm();
    rig.team("capped", { limit: { cpus: 4 } });
    rig.submit("capped", cpus(4));
    const builds = [
      rig.submit("B", cpus(1), { constraints: { colour: ["red", "blue"] }, capabilities: ["docker"] }),
      rig.submit("C", { cpus: 999 }),
      rig.submit("capped", cpus(1)),
      rig.submit("A", { cpus: 4 }, linux),
    ];
    rig.allocator.setTeam({ name: "capped", role: "*", weight: 100, limit: { cpus: 4000 } });
    rig.round();
    expect(builds.map((id) => rig.why(id))).toEqual([
      { reason: "no_matching_agent", message: "0 of 3 agents match colour=red|blue and offer docker" },
      { reason: "too_large", message: "3 of 3 agents may run it; the largest has only 4 of the 999 CPUs it needs" },
      { reason: "over_limit", message: "team capped is limited to 4 CPUs and holds 4; this needs 1" },
      {
        reason: "farm_busy",
        message: "2 of 3 agents match os=linux; the closest has 2 of the 4 CPUs free; 2 teams are ahead of yours",
      },
    ]);
  });

  test("it counts the waiting teams that are ahead, across roles", () => {
    const rig = farm({}, []);
    const builds = Array.from({ length: 60 }, (_, i) => {
      rig.team(`t${i}`, { role: `r${i % 3}` });
      rig.team(`idle${i}`, { role: `r${i % 3}` });
      return rig.submit(`t${i}`, cpus(1));
    });
    const ahead = builds.map((id) => rig.allocator.explain(id).teamsAhead);
    expect(ahead).toEqual(builds.map((_, i) => 20 * (i % 3) + Math.floor(i / 3)));
  });

  test("it counts the builds ahead in the team, whatever their shape, and follows every change", () => {
    const rig = busyFarm();
    const first = rig.submit("B", cpus(3), linux);
    const second = rig.submit("B", cpus(4), linux);
    rig.submit("B", cpus(4), { ...linux, priority: -1 });
    rig.round();
    expect(rig.why(second).message).toMatch(/1 build is ahead of it in your team$/);
    rig.allocator.withdraw(first);
    expect(rig.why(second).message).toMatch(/it is next in line$/);
    expect(rig.why(first)).toBeUndefined();
  });

  test("it says when the matching agents take no work, when there are none, and when a resource exists nowhere", () => {
    const rig = busyFarm();
    rig.allocator.setAccepting("m1", false);
    expect(rig.why(rig.submit("B", cpus(1), { constraints: { os: ["mac"] } }))).toEqual({
      reason: "no_matching_agent",
      message: "1 of 3 agents matches os=mac, but 1 is not taking work",
    });
    expect(rig.why(rig.submit("B", { gpus: 1 })).message).toContain("only 0 of the 1 gpus");
    const empty = farm({}, ["A"]);
    expect(empty.why(empty.submit("A", cpus(1))).message).toBe("the farm has no agents");
  });
});
