import { once } from "node:events";
import { createServer } from "node:http";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { checkHost } from "../../agent/checkup/index.ts";
import { Client } from "../../cli/client/index.ts";
import { ADMIN_TOKEN, Farm, JOIN_TOKEN } from "../support/farm.ts";
import { freePort } from "../support/free-port.ts";
import { needs } from "../support/needs.ts";
import { tempDir } from "../support/temp-dir.ts";

const farm = new Farm();
beforeAll(() => farm.addMaster());
afterAll(() => farm.stop());
const admin = () => new Client({ url: farm.url, token: ADMIN_TOKEN });

async function findings(options = {}) {
  const usual = {
    masters: [farm.url],
    workDir: tempDir(),
    joinToken: JOIN_TOKEN,
    usesDocker: false,
    minFreePercent: 0,
  };
  const all = await checkHost({ ...usual, ...options });
  return Object.fromEntries(all.map(({ check, ...finding }) => [check, Object.values(finding).join(": ")]));
}

/** The address of a server that gives one answer to everything. */
async function answering(body, headers = {}) {
  const server = createServer((_, response) =>
    response.writeHead(200, { "content-type": "application/json", ...headers }).end(JSON.stringify(body)),
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return `127.0.0.1:${server.address().port}`;
}

needs("docker")("with an engine", () => {
  test("a sound host passes every check, and checking enrols nobody", async () => {
    const found = await findings({ usesDocker: true, dockerHost: process.env.DOCKER_HOST });
    expect(Object.keys(found)).toEqual(["engine", "limits", "disk", "master", "clock", "token"]);
    expect(Object.values(found).filter((finding) => !/^ok|limit swap:/.test(finding))).toEqual([]);
    expect(await admin().listAgents()).toEqual([]);
  });
});

test("an engine that is missing, old or without limits is named, with its fix", async () => {
  expect(await findings({ usesDocker: true, dockerHost: `unix://${tempDir()}/none` })).toMatchObject({
    engine: expect.stringMatching(/^failed: no engine answers.*Install Docker/),
    limits: expect.stringMatching(/^skipped/),
  });
  const old = await answering({ ServerVersion: "19.03.5", CpuCfsQuota: true, PidsLimit: true });
  expect(await findings({ usesDocker: true, dockerHost: `tcp://${old}` })).toMatchObject({
    engine: expect.stringMatching(/^failed.*20\.10/),
    limits: expect.stringMatching(/^failed.*memory, swap.*cgroup_enable/),
  });
});

test("a disk with less free than --min-free fails", async () => {
  expect((await findings({ minFreePercent: 100 })).disk).toMatch(/^failed.*--min-free/);
});

test("a master that is away fails, unless another leads", async () => {
  const away = `http://127.0.0.1:${await freePort()}`;
  expect((await findings({ masters: [away] })).master).toMatch(/^failed: cannot reach.*--listen/);
  expect((await findings({ masters: [farm.url, away] })).master).toMatch(/^warning/);
  expect((await findings({ masters: [`http://${await answering("hello")}`] })).master).toMatch(/is not a master/);
  expect((await findings({ masters: [farm.url.replace("http", "https")] })).master).toMatch(/http:\/\/ or https:\/\//);
});

test.for([
  [1, "behind"],
  [-1, "ahead of"],
])("a master whose clock is off by %i hours gives a warning", async ([hours, words]) => {
  const date = new Date(Date.now() + hours * 3_600_000).toUTCString();
  const master = await answering({ role: "leader", leader: null, version: "1" }, { date });
  expect((await findings({ masters: [`http://${master}`] })).clock).toMatch(
    new RegExp(`^warning.* ${words} .*set-ntp`),
  );
});

test.for([undefined, "mistyped", ADMIN_TOKEN])("%s will not do as the join token", async (joinToken) => {
  expect((await findings({ joinToken })).token).toMatch(/^failed.*EVENKEEL_JOIN_TOKEN/);
});

test("an agent that has joined needs no token, until it is removed", async () => {
  const workDir = tempDir();
  await farm.addAgent({ name: "joined", workDir });
  expect((await findings({ workDir, joinToken: undefined })).token).toMatch(/^ok.*as joined/);
  await admin().deleteAgent("joined");
  expect((await findings({ workDir })).token).toMatch(/^failed.*removed/);
});
