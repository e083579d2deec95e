import { afterEach, beforeEach, describe, expect, test, vi } from "vitest";
import { Store } from "../../master/store/store.ts";
import { periodsOf } from "../../master/usage/periods.ts";
import { Tally } from "../../master/usage/tally.ts";
import { eventually } from "../support/eventually.ts";
import { startTestMaster } from "../support/master.ts";

const spec = { image: "node:22", run: "true", timeout: "7d" };
const FAILED = { state: "failed", reason: "exit_code", exitCode: 1, message: "Exited with 1." };

/** The clock stands still between these, so every figure is exact. */
const at = (time) => vi.setSystemTime(new Date(`2030-01-${time}Z`));

describe("usage history", () => {
  let master;
  let web;
  let ops;

  beforeEach(async () => {
    at("01T23:58:00");
    master = await startTestMaster();
    [web, ops] = [await master.admin.team("web"), await master.admin.team("ops")];
  });
  afterEach(async () => {
    vi.useRealTimers();
    await master.stop();
  });

  const addAgent = () => master.addAgent({ resources: "cpus:16;mem:16384" });
  const usageIs = (api, query, rows) =>
    eventually(async () => expect((await api.get(`/v1/usage?${query}`)).usage).toMatchObject(rows));

  async function runAcrossMidnight() {
    const { id } = await web.submit({ ...spec, resources: { cpus: 2, mem: "4GiB" } });
    await web.post(`/v1/builds/${(await web.submit(spec)).id}/cancel`);
    at("01T23:58:30");
    const task = await (await addAgent()).launched(id);
    at("02T00:00:10");
    task.end(FAILED);
    await web.ended(id);
    at("02T00:05:00");
  }

  test("what a build held is split between the minutes, hours and days it ran in", async () => {
    await runAcrossMidnight();
    await usageIs(web, "step=minute", [
      { team: "web", start: "2030-01-01T23:58:00.000Z", cpuSeconds: 60, memGiBSeconds: 120, cancelled: 1, started: 1 },
      { start: "2030-01-01T23:59:00.000Z", cpuSeconds: 120, started: 0, waitP50Seconds: null },
      { start: "2030-01-02T00:00:00.000Z", cpuSeconds: 20, failed: 1 },
    ]);
    for (const step of ["hour", "day"]) await usageIs(web, `step=${step}`, [{ cpuSeconds: 180 }, { cpuSeconds: 20 }]);
    await usageIs(web, "from=2030-01-01&to=2030-01-02&by=team", [{ cpuSeconds: 180, failed: 0 }]);
    const [total] = (await master.admin.get("/v1/usage?by=total")).usage;
    expect(total).toMatchObject({ team: null, cpuSeconds: 200, memGiBSeconds: 400, succeeded: 0, failed: 1 });
    expect(Math.abs(total.waitP50Seconds / 30 - 1)).toBeLessThan(0.05);
    expect(await web.get("/v1/usage?from=2030-01-02&step=day&format=csv")).toBe(
      "team,start,cpuSeconds,memGiBSeconds,succeeded,failed,cancelled,started,waitP50Seconds,waitP95Seconds,waitP99Seconds\n" +
        "web,2030-01-02T00:00:00.000Z,20,40,0,1,0,0,,,\n",
    );
  });

  test("a team reads only its own usage, which outlasts the team", async () => {
    await runAcrossMidnight();
    await usageIs(web, "by=team", [{ cpuSeconds: 200 }]);
    for (const by of ["team", "period", "total"]) expect((await ops.get(`/v1/usage?by=${by}`)).usage).toEqual([]);
    expect((await ops.call("GET", "/v1/usage?team=web")).status).toBe(403);
    await master.admin.ok("DELETE", "/v1/teams/web");
    await usageIs(master.admin, "team=web&by=team", [{ cpuSeconds: 200 }]);
  });

  test("restarts neither lose what had not been rolled up nor count anything twice", async () => {
    const agent = await addAgent();
    const long = await ops.submit(spec);
    await agent.launched(long.id);
    at("01T23:58:10");
    await usageIs(ops, "by=team", [{ cpuSeconds: 10, started: 1 }]);
    const short = await web.submit(spec);
    const task = await agent.launched(short.id);
    at("01T23:58:15");
    task.end();
    await web.ended(short.id);
    for (const [time, seconds] of [
      ["01T23:58:20", 20],
      ["02T00:01:00", 180],
    ]) {
      await master.restart();
      at(time);
      await usageIs(master.admin, "by=team", [
        { team: "ops", cpuSeconds: seconds, started: 1, succeeded: 0 },
        { team: "web", cpuSeconds: 5, started: 1, succeeded: 1 },
      ]);
    }
  });

  test("a term that ends between two commits of one roll-up leaves every team counted once", async () => {
    const agent = await addAgent();
    const teams = Array.from({ length: 40 }, (_, index) => `team-${10 + index}`);
    const start = async (name) =>
      (await master.admin.team(name)).submit({ ...spec, resources: { cpus: 0.1, mem: 64 } });
    for (const { id } of await Promise.all(teams.map(start))) await agent.launched(id);
    const { put } = Store.prototype;
    const spy = vi.spyOn(Store.prototype, "put").mockImplementation(function (table, row) {
      if (table !== "rollups" || row.team !== teams.at(-1)) return put.call(this, table, row);
      spy.mockRestore();
      at("01T23:58:20");
      throw new Error("a failure made by the test");
    });
    at("01T23:58:10");
    await usageIs(
      master.admin,
      "by=team",
      teams.map((team) => ({ team, cpuSeconds: 2, started: 1 })),
    );
    await usageIs(master.admin, "by=total", [{ cpuSeconds: 80, started: 40 }]);
  });

  test("the history of shares names the eight largest teams, and sums the rest", async () => {
    const agent = await addAgent();
    for (let index = 0; index < 10; index++) {
      const team = await master.admin.team(`team-${index}`);
      await agent.launched((await team.submit({ ...spec, resources: { cpus: index < 2 ? 0.5 : 1, mem: 64 } })).id);
    }
    at("01T23:59:30");
    const { starts, series } = await eventually(async () => {
      const history = await web.get("/v1/shares/history?from=2030-01-01T23:57");
      return history.series[0]?.shares[2] > 0 && history;
    });
    expect(starts).toHaveLength(3);
    expect(series.map(({ team }) => team).sort()).toEqual([null, ...[2, 3, 4, 5, 6, 7, 8, 9].map((n) => `team-${n}`)]);
    for (const { shares } of series) expect(shares).toEqual([0, expect.closeTo(1 / 16), expect.closeTo(1 / 16)]);
  });

  test("an answer of several pages has each row once", async () => {
    const agent = await addAgent();
    for (const team of [web, ops, await master.admin.team("qa")]) await agent.launched((await team.submit(spec)).id);
    at("02T05:58:00");
    await usageIs(master.admin, "by=total", [{ cpuSeconds: 3 * 6 * 3600 }]);
    const { usage } = await master.admin.get("/v1/usage?from=1d&step=minute");
    expect(usage).toHaveLength(3 * 360);
    expect(new Set(usage.map(({ team, start }) => team + start)).size).toBe(3 * 360);
  });

  test("minutes are dropped after two days, and their hours stay", async () => {
    await runAcrossMidnight();
    await usageIs(web, "by=team", [{ cpuSeconds: 200 }]);
    at("05T00:00:00");
    await ops.post(`/v1/builds/${(await ops.submit({ ...spec, constraints: { os: "none" } })).id}/cancel`);
    at("05T00:00:01");
    await usageIs(master.admin, "step=hour&by=total", [{ cpuSeconds: 200, cancelled: 2 }]);
    at("02T00:05:00");
    expect((await web.get("/v1/usage?step=minute")).usage).toEqual([]);
  });

  test.each([
    ["from=yesterday", "is not a time"],
    ["from=2029-02-30", "is not a time"],
    ["from=1d&to=2d", "before `to`"],
    ["from=3d&step=minute", "kept for 2d"],
    ["from=1999-01-01", "over 4000 days"],
  ])("%s is refused", async (query, words) => {
    const { status, body } = await web.call("GET", `/v1/usage?${query}`);
    expect([status, body.errors]).toEqual([400, [{ path: "from", message: expect.stringContaining(words) }]]);
  });
});

test("the step follows from the range, and a 90-day range is read in days", () => {
  const stepFor = (from) => periodsOf({ from }, Date.parse("2030-06-01T12:00:30Z")).step;
  expect(["1h", "24h", "7d", "90d", undefined].map(stepFor)).toEqual(["minute", "hour", "hour", "day", "day"]);
});

test("percentiles of merged tallies are within 5% of the exact ones", () => {
  const [odd, even, both] = [new Tally(), new Tally(), new Tally()];
  for (let seconds = 1; seconds <= 1000; seconds++) (seconds % 2 ? odd : even).addWait(seconds * 1000);
  both.add(odd);
  both.addStored(even.toStored({ team: "web", step: "day", start: 0 }));
  const { started, waitP50Seconds, waitP95Seconds, waitP99Seconds } = both.toUsage("web", 0);
  expect(started).toBe(1000);
  for (const ratio of [waitP50Seconds / 500, waitP95Seconds / 950, waitP99Seconds / 990]) {
    expect(Math.abs(ratio - 1)).toBeLessThan(0.05);
  }
});
