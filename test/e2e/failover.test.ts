import { readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { eventually, until } from "../support/eventually.ts";
import { Farm } from "../support/farm.ts";
import { gatedBuild } from "../support/gate.ts";
import { needs } from "../support/needs.ts";
import { query, startPostgres } from "../support/postgres.ts";
import { tempDir } from "../support/temp-dir.ts";

needs("postgres")("several masters on PostgreSQL", () => {
  const farm = new Farm();
  let postgres;
  let database;

  beforeAll(async () => {
    postgres = await startPostgres();
    database = await postgres.createDatabase();
    const args = ["--database", database, "--blob-dir", tempDir("blobs")];
    await Promise.all([1, 2, 3].map(() => farm.addMaster({ args })));
    const { api } = await farm.leader();
    await api.put("/v1/teams/web", { allow: ["process"] });
    await api.put("/v1/teams/web/secrets/TOKEN", { value: "sealed-by-the-first-leader" });
    await farm.addAgent({ resources: "cpus:8;mem:16384;ports:[21200-21209]" });
  });

  afterAll(async () => {
    await farm.stop();
    await postgres.stop();
  });

  const successorOf = (old) =>
    until(async () => {
      const leader = await farm.leader();
      return leader !== old && leader;
    });

  test("one leads, the others redirect to it, and /healthz tells them apart", async () => {
    const leader = await farm.leader();
    for (const { api } of farm.masters.filter((master) => master !== leader)) {
      const health = await api.as(undefined).call("GET", "/healthz");
      expect([health.status, health.body]).toMatchObject([503, { role: "standby", leader: leader.url }]);
      const { status, headers } = await api.call("POST", "/v1/builds?x=1", {});
      expect([status, headers.get("location")]).toEqual([307, `${leader.url}/v1/builds?x=1`]);
      expect((await farm.cli(["teams"], { env: { EVENKEEL_URL: api.url } })).stdout).toContain("web");
    }
    const keys = farm.masters.map(({ dataDir }) => readFileSync(join(dataDir, "secret-key"), "utf8"));
    expect(new Set(keys).size).toBe(1);
  });

  test("evenkeel run rides through the death of the leader, and its build runs once", async () => {
    const gate = gatedBuild(5);
    const old = await farm.leader();
    const run = farm.cli(["run", "--team", "web", "--", "sh", "-c", gate.run], { cwd: tempDir() });
    await until(async () => (await old.api.log((await old.api.builds())[0].id)).includes("before"));
    await old.stop("SIGKILL");
    gate.open();
    expect(await run).toMatchObject({ code: 5, stdout: "before\nafter\n" });
    expect(gate.marks()).toEqual(["start 1", "end 1"]);

    const { api } = await successorOf(old);
    const build = await api.run({ team: "web", secrets: ["TOKEN"], run: 'test "$TOKEN" = sealed-by-the-first-leader' });
    expect(build.state).toBe("succeeded");
    old.start();
    await old.ready(() => old.api.get("/healthz?standby=ok"));
  });

  test("an app serves through the death of the leader, and the next one goes on looking after it", async () => {
    const old = await farm.leader();
    // A kept connection could be timed out by the server just as it is used again.
    const answer = "response.setHeader('connection', 'close').end(String(process.pid))";
    const server = `http.createServer((_, response) => ${answer}).listen(process.env.PORT0, '127.0.0.1')`;
    const run = `exec ${process.execPath} -e "${server}"`;
    const steady = (api, condition = (_task) => true) =>
      until(async () => {
        const { state, tasks } = await api.get("/v1/apps/site");
        return state === "running" && tasks.length === 1 && condition(tasks[0]) && tasks[0];
      });
    const pidOf = async ({ ports }) => Number(await (await fetch(`http://127.0.0.1:${ports[0]}/`)).text());
    await old.api.put("/v1/apps/site", {
      team: "web",
      run,
      ports: 1,
      health: { http: "/", interval: 0.3, timeout: 20 },
    });
    onTestFinished(() => farm.cli(["apps", "delete", "site"]));
    const task = await steady(old.api);
    const pid = await pidOf(task);

    await old.stop("SIGKILL");
    expect(await pidOf(task)).toBe(pid);
    const { api } = await successorOf(old);
    await api.agentIs("agent-1", "online");
    expect([(await steady(api)).id, await pidOf(task)]).toEqual([task.id, pid]);

    process.kill(pid, "SIGKILL");
    expect(await pidOf(await steady(api, ({ id }) => id !== task.id))).not.toBe(pid);
    old.start();
    await old.ready(() => old.api.get("/healthz?standby=ok"));
  });

  test("a frozen leader is deposed, and when it thaws can neither write nor launch", async () => {
    const old = await farm.leader();
    old.signal("SIGSTOP");
    const gate = gatedBuild();
    const stale = old.api.call("POST", "/v1/builds", { team: "web", name: "stale", run: gate.run });
    const { api } = await successorOf(old);
    expect((await api.run({ team: "web", run: "true" })).state).toBe("succeeded");

    old.signal("SIGCONT");
    expect([307, 503]).toContain((await stale).status);
    await eventually(async () => expect((await old.api.call("GET", "/healthz")).body.role).toBe("standby"));
    expect(await query(database, "select id from builds where name = 'stale'")).toEqual([]);
    expect(gate.marks()).toEqual([]);
  });

  test("with the database down every master answers 503, and the farm recovers by itself", async () => {
    const gate = gatedBuild();
    const before = (await farm.leader()).api;
    const { id } = await before.submit({ team: "web", run: gate.run, retries: 0 });
    await before.logShows(id, "before\n");
    await postgres.stop({ crash: true });
    for (const { api } of farm.masters) {
      await eventually(async () => expect((await api.call("GET", "/v1/builds")).body.code).toBe("unavailable"));
    }
    gate.open();
    await postgres.start();
    const { api } = await farm.leader();
    expect((await api.ended(id)).state).toBe("succeeded");
    expect(await api.log(id)).toBe("before\nafter\n");
  });
});
