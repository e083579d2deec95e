import { readdirSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { APP_LIMITS } from "../../protocol/app-spec.ts";
import { eventually, until } from "../support/eventually.ts";
import { startTestMaster } from "../support/master.ts";
import { needs } from "../support/needs.ts";
import { startPostgres } from "../support/postgres.ts";

const HOST = "cpus:8;mem:16384;ports:[31000-31009]";
const CRASH = { state: "failed", reason: "exit_code", exitCode: 3, message: "Exited with code 3." };
const BASE = { image: "web:1", run: "serve", update: { settle: 0 } };
const healthy = { health: { healthy: true, message: "" } };

/** A master with the team `web`, whose app `site` the test is about. */
async function open({ onTestFinished }, options = {}, team = {}) {
  const master = await startTestMaster(options);
  onTestFinished(() => master.stop());
  const web = await master.admin.team("web", team);
  const get = () => web.get("/v1/apps/site");
  const when = (condition) =>
    eventually(async () => {
      const app = await get();
      if (!condition(app)) throw new Error(`${condition} does not hold of ${JSON.stringify(app)}`);
      return app;
    });
  return {
    master,
    web,
    get,
    when,
    put: (spec = {}) => web.put("/v1/apps/site", { ...BASE, ...spec }),
    host: (simulation = {}) => master.addAgent({ resources: HOST, ...simulation }),
    steady: () => when((app) => app.state === "running" && app.tasks.length === app.instances),
  };
}

const launches = (agent) => agent.received.filter(({ type }) => type === "launch").map(({ task }) => task);
const ids = (app) => app.tasks.map(({ id }) => id);
const agentsOf = (app) => app.tasks.map(({ agent }) => agent).sort();
const logFiles = (master) =>
  readdirSync(master.dataDir, { recursive: true }).filter((name) => name.endsWith(".log.gz"));

async function survivesRestart(context, options = {}) {
  const { master, put, host, get, when, steady } = await open(context, options);
  const agent = await host({ onLaunch: (task) => task.spec.image === "web:1" && task.run() });
  await put({ instances: 3 });
  await steady();
  await put({ instances: 2, image: "web:2" });
  await until(() => launches(agent).length === 4);
  const before = await when((app) => app.ended.length === 1);
  await master.restart();
  await eventually(() => agent.connect());
  await master.admin.agentIs(agent.name, "online");
  expect(await get()).toEqual(before);
  agent.simulation.onLaunch = (task) => task.run();
  agent.tasks.get(launches(agent)[3].id).run();
  expect((await steady()).tasks.map(({ revision }) => revision)).toEqual([2, 2]);
  expect(launches(agent)).toHaveLength(5);
}

describe.concurrent("an app", () => {
  test("that cannot listen on its port, which something else on the host holds, gets another", async (context) => {
    const { put, host, steady } = await open(context);
    await host({ onLaunch: (task) => (task.spec.env.PORT0 === "31000" ? task.end(CRASH) : task.run()) });
    await put({ ports: 1 });
    const app = await steady();
    expect([app.ended.length, app.tasks[0].ports]).toEqual([1, [31001]]);
  });

  test("gets its instances, each with its own ports, number and the team's secrets", async (context) => {
    const { web, put, host, steady } = await open(context);
    const agent = await host({ attributes: { address: "10.0.0.7" } });
    await web.put("/v1/teams/web/secrets/KEY", { value: "s3cret-value" });
    expect((await put({ instances: 2, ports: [8080, "53/udp"], secrets: ["KEY"] })).waiting).toEqual([]);
    const app = await steady();
    expect(new Set(app.tasks.flatMap(({ ports }) => ports)).size).toBe(4);
    expect(JSON.stringify(app)).not.toContain("s3cret");
    const { id, ports, host: address } = app.tasks[1];
    expect(address).toBe("10.0.0.7");
    expect(agent.tasks.get(id).spec).toMatchObject({
      env: { PORT0: `${ports[0]}`, PORT1: `${ports[1]}`, EVENKEEL_APP: "site", EVENKEEL_INSTANCE: "1" },
      secrets: { KEY: "s3cret-value" },
      ports: [
        { host: ports[0], container: 8080, protocol: "tcp" },
        { host: ports[1], container: 53, protocol: "udp" },
      ],
    });
  });

  test("keeps its tasks when it is put again or scaled, and sheds the last instances first", async (context) => {
    const { web, put, host, steady } = await open(context);
    await host();
    await put({ instances: 2, env: { A: "1", B: "2" } });
    const before = await steady();
    expect(await put({ instances: 2, env: { B: "2", A: "1" } })).toEqual(before);
    await web.post("/v1/apps/site/scale", { instances: 4 });
    expect(ids(await steady()).slice(0, 2)).toEqual(ids(before));
    await put({ instances: 1, env: { A: "1", B: "2" } });
    expect(ids(await steady())).toEqual([before.tasks[0].id]);
  });

  test("is restarted after pauses that double, and says why it waits", async (context) => {
    const { put, host, when } = await open(context);
    await host({ onLaunch: (task) => task.run().end(CRASH) });
    await put();
    const { ended, waiting, state } = await when((app) => app.ended.length >= 3 && app.waiting.length > 0);
    const [first, second, third] = ended.toReversed();
    expect(Date.parse(second.startedAt) - Date.parse(first.finishedAt)).toBeGreaterThanOrEqual(1000);
    expect(Date.parse(third.startedAt) - Date.parse(second.finishedAt)).toBeGreaterThanOrEqual(2000);
    expect(state).toBe("degraded");
    expect(waiting[0]).toMatchObject({ reason: "backoff", message: expect.stringContaining("Exited with code 3.") });
  });

  test("is running only once its check has passed, and is replaced when that fails", async (context) => {
    const { put, host, when, steady } = await open(context);
    const agent = await host();
    await put({ ports: 1, health: { http: "/" } });
    const [{ id }] = (await when((app) => app.tasks[0]?.message?.includes("yet to pass"))).tasks;
    agent.tasks.get(id).report(healthy);
    await steady();
    agent.tasks.get(id).report({ health: { healthy: false, message: "GET / was answered with status 500." } });
    const app = await when((app) => app.ended.length === 1 && app.tasks.length === 1);
    expect(app.ended[0]).toMatchObject({ id, state: "failed", message: expect.stringContaining("status 500") });
  });

  test("has at most one instance for each host, or for each value of an attribute", async (context) => {
    const { put, host, when, steady } = await open(context);
    const racks = { a1: "a", a2: "a", b1: "b" };
    for (const [name, rack] of Object.entries(racks)) await host({ name, attributes: { rack } });
    await host({ name: "rackless" });
    await put({ instances: 5, unique: "host" });
    expect(agentsOf(await when((app) => app.running === 4))).toEqual(["a1", "a2", "b1", "rackless"]);
    await put({ instances: 0, unique: "rack" });
    await when((app) => app.tasks.length === 0);
    await put({ instances: 3, unique: "rack" });
    const app = await when((app) => app.running === 2);
    expect(agentsOf(app).map((name) => racks[name])).toEqual(["a", "b"]);
    expect(app.waiting).toMatchObject([{ instance: 2, message: expect.stringContaining("a rack to itself") }]);
    await host({ name: "rackless-too" });
    await host({ name: "c1", attributes: { rack: "c" } });
    expect((await steady()).tasks[2].agent).toBe("c1");
  });

  test("has a host held for it as a large build does, and is not taken for a build", async (context) => {
    const { master, web, put, host, when, steady } = await open(context, { holdAfterMs: 0 });
    const agent = await host();
    const { id } = await web.submit({ image: "x", run: "true" });
    const build = await agent.launched(id);
    await put({ resources: { cpus: 8 } });
    await when((app) => app.waiting[0].message.includes("is being held for it"));
    expect((await master.admin.get(`/v1/agents/${agent.name}`)).hold).toEqual({ team: "web", build: null });
    build.end();
    await steady();
  });

  test("moves when its agent is lost", async (context) => {
    const { put, host, when, steady } = await open(context, { agentTimeoutMs: 4000 });
    const first = await host();
    await put();
    await steady();
    await host({ name: "spare" });
    first.disconnect();
    await when((app) => app.tasks[0]?.agent === "spare" && app.state === "running");
  });

  test("leaves a draining agent only once its replacement is up", async (context) => {
    const { master, put, host, get, when, steady } = await open(context);
    await host({ name: "old" });
    await put();
    await steady();
    await master.admin.post("/v1/agents/old/drain", {});
    const spare = await host({ name: "spare", onLaunch() {} });
    const task = await until(() => [...spare.tasks.values()][0]);
    expect((await get()).tasks.map(({ state }) => state)).toEqual(["running", "starting"]);
    task.run();
    await master.admin.agentIs("old", "drained");
    expect(agentsOf(await when((app) => app.state === "running"))).toEqual(["spare"]);
  });

  test("with a persistent directory waits for its host, until it is unpinned", async (context) => {
    const { master, web, put, host, get, when, steady } = await open(context);
    const home = await host({ name: "home" });
    await put({ persistent: "/data" });
    await steady();
    expect((await web.call("POST", "/v1/apps/site/unpin", { instance: 0 })).body.code).toBe("in_use");

    const build = await home.launched((await web.submit({ image: "x", run: "true" })).id);
    await host({ name: "spare" });
    await master.admin.post("/v1/agents/home/drain", {});
    expect((await get()).tasks).toMatchObject([{ agent: "home", state: "running" }]);
    build.end();
    await when((app) => app.tasks.length === 0 && app.waiting[0]?.reason === "pinned");

    await master.admin.post("/v1/agents/home/resume");
    expect(agentsOf(await steady())).toEqual(["home"]);
    expect(new Set(launches(home).flatMap(({ persistent }) => persistent?.key ?? [])).size).toBe(1);
    await master.admin.ok("DELETE", "/v1/agents/home");
    await when((app) => app.waiting[0]?.message.includes("no longer in the farm"));
    await web.post("/v1/apps/site/unpin", { instance: 0 });
    expect((await steady()).pins).toMatchObject([{ instance: 0, agent: "spare" }]);
  });

  test("keeps its tasks, its history and an update under way through a restart of the master", (context) =>
    survivesRestart(context));

  test("that is deleted while its agent is away is stopped later, and leaves nothing behind", async (context) => {
    const { master, web, put, host, steady } = await open(context);
    const agent = await host({ onLaunch: (task) => task.run().write("hello\n") });
    await put();
    await steady();
    await until(() => logFiles(master).length === 1);
    agent.disconnect();
    await web.ok("DELETE", "/v1/apps/site");
    await master.restart();
    expect((await web.call("GET", "/v1/apps/site")).status).toBe(404);
    expect((await master.admin.call("DELETE", "/v1/teams/web")).body.code).toBe("in_use");
    await agent.connect();
    await eventually(() => master.admin.ok("DELETE", "/v1/teams/web"));
    await until(() => logFiles(master).length === 0);
  });

  test("that is made again while its old task is ending gets a new directory", async (context) => {
    const { web, put, host, steady } = await open(context);
    const agent = await host({ onKill() {} });
    await put({ persistent: "/data" });
    const before = await steady();
    await web.ok("DELETE", "/v1/apps/site");
    await put({ persistent: "/data" });
    agent.tasks.get(before.tasks[0].id).end({ state: "killed" });
    expect((await steady()).pins[0].directory).not.toBe(before.pins[0].directory);
  });

  test("keeps only its latest ended tasks, and those only as long as builds are kept", async (context) => {
    const { master, web, put, host, when, steady } = await open(context);
    await host({ onLaunch: (task) => task.write("hello\n").run() });
    await put({ instances: 30, resources: { cpus: 0.1, mem: 32 } });
    await steady();
    await web.post("/v1/apps/site/scale", { instances: 0 });
    expect((await when((app) => app.tasks.length === 0)).ended).toHaveLength(APP_LIMITS.endedTasks);
    await until(() => logFiles(master).length === APP_LIMITS.endedTasks);
    await master.restart({ keepBuildsMs: 1 });
    await when((app) => app.ended.length === 0);
    await until(() => logFiles(master).length === 0);
  });
});

needs("postgres")("an app on PostgreSQL", () => {
  test("keeps its tasks, its history and an update under way through a change of leader", async (context) => {
    const postgres = await startPostgres();
    context.onTestFinished(() => postgres.stop());
    await survivesRestart(context, { database: await postgres.createDatabase() });
  });
});

describe.concurrent("an update", () => {
  test("replaces one instance at a time, and never has fewer up than were asked for", async (context) => {
    const { put, host, steady } = await open(context);
    const counts = [];
    const count = () => counts.push([...agent.tasks.values()].filter(({ status }) => !status.end).length);
    const agent = await host({
      onLaunch: (task) => task.run() && count(),
      onKill: (task) => task.end({ state: "killed" }) && count(),
    });
    await put({ instances: 3 });
    await steady();
    counts.length = 0;
    expect((await put({ instances: 3, image: "web:2" })).state).toBe("updating");
    expect((await steady()).tasks.map(({ revision }) => revision)).toEqual([2, 2, 2]);
    expect(counts).toEqual([4, 3, 4, 3, 4, 3]);
  });

  test("halts when new tasks keep failing, and going back to the old spec restarts nothing", async (context) => {
    const { put, host, when, steady } = await open(context);
    const sick = { health: { healthy: false, message: "It is sick." } };
    await host({ onLaunch: (task) => task.run().report(task.spec.image === "web:1" ? healthy : sick) });
    const spec = { instances: 2, health: { run: "check" } };
    await put(spec);
    const before = await steady();
    await put({ ...spec, image: "web:2" });
    const halted = await when((app) => app.state === "halted");
    expect(halted).toMatchObject({ tasks: before.tasks, waiting: [], message: expect.stringContaining("It is sick.") });
    expect(await put(spec)).toMatchObject({ state: "running", revision: 1, tasks: before.tasks });
  });

  test("that stops first and then halts brings the old revision back", async (context) => {
    const { put, host, when, steady } = await open(context);
    await host({ onLaunch: (task) => (task.spec.image === "web:1" ? task.run() : task.end(CRASH)) });
    await put({ instances: 2, persistent: "/data" });
    const before = await steady();
    await put({ instances: 2, persistent: "/data", image: "web:2" });
    const { tasks } = await when((app) => app.state === "halted" && app.running === 2);
    expect(tasks).toMatchObject([{ revision: 1 }, before.tasks[1]]);
  });

  test("is what a restart is, with the secrets as they are now", async (context) => {
    const { web, put, host, steady } = await open(context);
    const agent = await host();
    await web.put("/v1/teams/web/secrets/KEY", { value: "the first value" });
    await put({ secrets: ["KEY"] });
    await steady();
    await web.put("/v1/teams/web/secrets/KEY", { value: "the second value" });
    await web.post("/v1/apps/site/restart");
    expect(agent.tasks.get((await steady()).tasks[0].id).spec.secrets).toEqual({ KEY: "the second value" });
  });
});

describe.concurrent("an app's team", () => {
  test("caps it with its limit, and must allow it to run without an image", async (context) => {
    const { master, web, put, host, when } = await open(context, {}, { limit: { cpus: 2 } });
    await host();
    const refusal = async (spec) => (await web.call("PUT", "/v1/apps/site", spec)).body.code;
    expect(await refusal({ run: "serve" })).toBe("not_allowed");
    expect(await refusal({ ...BASE, resources: { cpus: 3 } })).toBe("over_limit");
    expect(await refusal({ ...BASE, secrets: ["KEY"] })).toBe("unknown_secret");
    await master.admin.put("/v1/teams/web", { limit: { cpus: 2 }, allow: ["process"] });
    await put({ image: undefined, instances: 3 });
    expect((await when((app) => app.running === 2)).waiting).toMatchObject([{ reason: "over_limit" }]);
    await master.admin.put("/v1/teams/web", {});
    expect((await when((app) => app.ended.length > 0)).ended[0].message).toContain("may not run without an image");
  });

  test("is the only one that sees or changes it", async (context) => {
    const { master, put, get } = await open(context);
    const before = await put();
    const other = await master.admin.team("other");
    const viewer = master.admin.as((await master.admin.post("/v1/tokens", { kind: "viewer" })).token);
    expect(await other.get("/v1/apps")).toEqual({ apps: [] });
    expect((await viewer.get("/v1/apps?team=web")).apps).toHaveLength(1);
    expect((await other.call("PUT", "/v1/apps/site", BASE)).body.code).toBe("in_use");
    expect((await other.call("PUT", "/v1/apps/new", { ...BASE, team: "web" })).status).toBe(403);
    for (const path of ["", "/log"]) expect((await other.call("GET", `/v1/apps/site${path}`)).status).toBe(404);
    const changes = [
      ["DELETE", ""],
      ["POST", "/restart"],
      ["POST", "/scale", { instances: 0 }],
      ["POST", "/unpin", { instance: 0 }],
    ];
    for (const [method, path, body] of changes) {
      expect((await other.call(method, `/v1/apps/site${path}`, body)).body.detail).toBe("There is no app site.");
      expect((await viewer.call(method, `/v1/apps/site${path}`, body)).status).toBe(403);
    }
    expect(await get()).toEqual(before);
  });

  test("is told which field of a spec is wrong", async (context) => {
    const { web } = await open(context);
    const cases = [
      [{ image: undefined, run: undefined }, "run", "is required"],
      [{ ports: 8080 }, "ports", "write [8080]"],
      [{ ports: ["http"] }, "ports", "53/udp"],
      [{ image: undefined, ports: [80] }, "ports", "there is no image"],
      [{ instances: 501 }, "instances", "from 0 to 500"],
      [{ health: { http: "/" } }, "health.port", "has no PORT0"],
      [{ ports: ["53/udp"], health: { tcp: true } }, "health.port", "UDP"],
      [{ ports: 1, health: { http: "/", tcp: true } }, "health", "exactly one"],
      [{ ports: 1, health: { http: "http://elsewhere/" } }, "health.http", "not a path"],
      [{ persistent: "data" }, "persistent", "absolute"],
      [{ persistent: "/" }, "persistent", "of the app's own"],
      [{ image: undefined, persistent: "../data" }, "persistent", '".."'],
      [{ persistent: "/data", update: { order: "start-first" } }, "update.order", "must be stop-first"],
      [{ instance: 2 }, "instance", 'Did you mean "instances"?'],
    ];
    for (const [spec, path, words] of cases) {
      const { body } = await web.call("PUT", "/v1/apps/site", { ...BASE, ...spec });
      expect(body.errors).toEqual([{ path: expect.stringContaining(path), message: expect.stringContaining(words) }]);
    }
  });
});

describe.concurrent("an app's log", () => {
  const LIMIT = 64 * 1024;
  const line = (n: number) => `${String(n).padStart(1023, ".")}\n`;
  const lines = (from: number, to: number) => Array.from({ length: to - from }, (_, i) => line(from + i)).join("");
  const write = async (task, from: number, to: number) => {
    for (let n = from; n < to; n++) task.write(line(n));
    await until(() => task.acknowledgedBytes === task.logBytes);
  };

  test("keeps its latest part within the limit, through a restart of the master", async (context) => {
    const { master, web, put, host, steady } = await open(context, { logLimitBytes: LIMIT });
    const agent = await host();
    await put();
    const task = agent.tasks.get((await steady()).tasks[0].id);
    await write(task, 0, 150);
    await master.restart();
    await agent.connect();
    await write(task, 150, 300);
    const { headers, body } = await web.call("GET", "/v1/apps/site/log");
    expect(body).toBe(lines(240, 300));
    expect(headers.get("evenkeel-log-offset")).toBe(`${240 * 1024}`);
    expect(await web.get("/v1/apps/site/log?tail=2048")).toBe(lines(298, 300));
    expect(await web.get(`/v1/apps/site/log?offset=${250 * 1024}&limit=${10 * 1024}`)).toBe(lines(250, 260));
    expect(logFiles(master)).toHaveLength(4);
  });

  test("is followed from part to part until its task ends", async (context) => {
    const { web, put, host, steady } = await open(context, { logLimitBytes: LIMIT });
    const agent = await host();
    await put();
    const task = agent.tasks.get((await steady()).tasks[0].id);
    const followed = (await web.fetch("GET", "/v1/apps/site/log?follow=true")).text();
    for (let n = 0; n < 60; n += 4) await write(task, n, n + 4);
    task.end(CRASH);
    expect(await followed).toBe(lines(0, 60));
    expect(await web.get(`/v1/apps/site/log?task=${task.spec.id}&follow=true`)).toBe(lines(0, 60));
  });

  test("goes on after a hole, however large, without filling it", async (context) => {
    const { web, put, host, steady } = await open(context);
    const agent = await host();
    await put();
    const task = agent.tasks.get((await steady()).tasks[0].id);
    await write(task, 0, 2);
    task.logBytes = 2 ** 40;
    await write(task, 2, 4);
    expect(await web.get("/v1/apps/site/log")).toBe(lines(2, 4));
  });
});
