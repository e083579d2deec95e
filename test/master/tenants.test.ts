import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { afterEach, beforeEach, expect, test } from "vitest";
import { eventually } from "../support/eventually.ts";
import { startTestMaster } from "../support/master.ts";

const spec = { image: "node:22", run: "true" };
let master;
let admin;
let web;
let data;

beforeEach(async () => {
  master = await startTestMaster();
  admin = master.admin;
  web = await admin.team("web", { role: "eng/web", weight: 2, allow: ["dind"] });
  data = await admin.team("data");
});
afterEach(() => master.stop());

const onDisk = (text) =>
  readdirSync(master.dataDir)
    .filter((name) => name.startsWith("evenkeel.db"))
    .some((name) => readFileSync(join(master.dataDir, name)).includes(text));

test("a team sees another only as a name and totals", async () => {
  await master.addAgent();
  const { id } = await web.submit({ ...spec, name: "secret project" });
  await web.reaches(id, "running");

  expect((await data.get("/v1/teams")).teams).toEqual([
    { name: "data", role: "*", weight: 1, limit: null, allow: [], queued: 0, running: 0, held: {} },
    { name: "web", queued: 0, running: 1, held: { cpus: 1, mem: 1024 } },
  ]);
  expect(await data.builds()).toEqual([]);
  expect((await data.call("GET", "/v1/builds?team=web")).status).toBe(403);
  expect((await data.call("POST", "/v1/builds", { ...spec, team: "web" })).status).toBe(403);
  expect(await data.get("/v1/agents/agent-1")).toMatchObject({ running: 1, tasks: [], used: { cpus: 1 } });
  expect((await web.get("/v1/agents/agent-1")).tasks).toMatchObject([{ owner: id, name: "secret project" }]);
});

test("a token works until it is revoked, and is stored only as a hash", async () => {
  const { id, token } = await admin.post("/v1/tokens", { kind: "viewer", name: "wall screen" });
  await master.restart();
  expect(await eventually(() => admin.as(token).get("/v1/whoami"))).toMatchObject({ kind: "viewer" });
  expect(JSON.stringify(await admin.get("/v1/tokens"))).not.toContain(token);
  expect([onDisk("wall screen"), onDisk(token), onDisk(web.token)]).toEqual([true, false, false]);

  expect((await web.call("DELETE", `/v1/teams/web/tokens/${id}`)).status).toBe(404);
  await admin.ok("DELETE", `/v1/tokens/${id}`);
  expect((await admin.as(token).call("GET", "/v1/whoami")).body.code).toBe("token_invalid");
});

test("the keys that the master makes are its owner's alone", () => {
  for (const name of ["admin-token", "join-token", "secret-key", "evenkeel.db"]) {
    expect(statSync(join(master.dataDir, name)).mode & 0o777).toBe(0o600);
  }
});

test("a secret is encrypted at rest, is never readable, and goes only to builds that name it", async () => {
  await web.put("/v1/teams/web/secrets/NPM_TOKEN", { value: "first-value" });
  await web.put("/v1/teams/web/secrets/OTHER", { value: "other-value" });
  await web.put("/v1/teams/web/registries/index.docker.io", { username: "bot", password: "registry-value" });
  await master.restart();
  const agent = await eventually(() => master.addAgent());
  const { id } = await web.submit({ ...spec, secrets: ["NPM_TOKEN"] });

  const task = await agent.launched(id);
  expect(task.spec.secrets).toEqual({ NPM_TOKEN: "first-value" });
  expect(task.spec.registries).toEqual([{ registry: "docker.io", username: "bot", password: "registry-value" }]);
  expect((await agent.launched((await data.submit(spec)).id)).spec).toMatchObject({ secrets: {}, registries: [] });

  const readable = [`/v1/builds/${id}`, "/v1/teams/web/secrets", "/v1/teams/web/registries", "/v1/agents"];
  expect(JSON.stringify(await Promise.all(readable.map((path) => admin.get(path))))).not.toContain("-value");
  expect([onDisk("NPM_TOKEN"), onDisk("-value")]).toEqual([true, false]);
});

test("a master with the wrong key refuses to start rather than lose the secrets", async () => {
  await web.put("/v1/teams/web/secrets/A", { value: "x" });
  await expect(master.restart({ secretKey: "another" })).rejects.toThrow("encrypted with another key");
});

test("a secret or a permission that is taken away while a build is queued fails the build, saying so", async () => {
  await web.put("/v1/teams/web/secrets/A", { value: "x" });
  const [secret, dind] = [await web.submit({ ...spec, secrets: ["A"] }), await web.submit({ ...spec, docker: "dind" })];
  await web.ok("DELETE", "/v1/teams/web/secrets/A");
  await admin.put("/v1/teams/web", { allow: [] });
  const agent = await master.addAgent();
  expect(await web.ended(secret.id)).toMatchObject({
    reason: "start_failed",
    message: expect.stringContaining("secret A"),
  });
  expect(await web.ended(dind.id)).toMatchObject({
    reason: "start_failed",
    message: expect.stringContaining('"dind"'),
  });
  expect(agent.tasks.size).toBe(0);
});

test("a team is deleted only once it is idle, and its tokens and secrets go with it", async () => {
  await web.put("/v1/teams/web/secrets/A", { value: "x" });
  const { id } = await web.submit(spec);
  expect((await admin.call("DELETE", "/v1/teams/web")).body.code).toBe("in_use");
  await web.post(`/v1/builds/${id}/cancel`);
  await admin.ok("DELETE", "/v1/teams/web");

  const again = await admin.team("web");
  expect((await web.call("GET", "/v1/whoami")).status).toBe(401);
  expect(await again.get("/v1/teams/web/secrets")).toEqual({ secrets: [] });
  await (await master.addAgent()).launched((await again.submit(spec)).id);
});

test("a role has weight 1 until it is given another, and again once that is deleted", async () => {
  const path = "/v1/roles/eng%2Fweb";
  expect(await admin.get(path)).toEqual({ name: "eng/web", weight: 1, limit: null });
  await admin.put(path, { weight: 2.5, limit: { mem: "4GiB" } });
  expect(await admin.get("/v1/roles")).toEqual({ roles: [{ name: "eng/web", weight: 2.5, limit: { mem: 4096 } }] });
  await admin.ok("DELETE", path);
  expect((await admin.get(path)).weight).toBe(1);
});
