import { spawn } from "node:child_process";
import { once } from "node:events";
import { describe, expect, test } from "vitest";
import { until } from "../support/eventually.ts";
import { EVENKEEL } from "../support/farm.ts";
import { startTestMaster } from "../support/master.ts";
import { startCommand } from "./command.ts";

async function farmFor({ onTestFinished }, options = {}) {
  const master = await startTestMaster(options);
  onTestFinished(() => master.stop());
  const env = { EVENKEEL_URL: master.url, EVENKEEL_TOKEN: master.admin.token };
  const start = (line: string, { input = "", token = env.EVENKEEL_TOKEN } = {}) =>
    startCommand(line.split(" "), { input, env: { ...env, EVENKEEL_TOKEN: token } });
  return { ...master, env, start, evenkeel: (...what) => start(...what).result };
}

/** The task that an agent gets for a build of the default team. */
async function launchedWith({ admin, addAgent }, secrets: string[]) {
  const agent = await addAgent();
  return (await agent.launched((await admin.submit({ run: "true", image: "registry.example.com:5000/a", secrets })).id))
    .spec;
}

const FARM = `
roles:
  eng: {weight: 2}
teams:
  web: {role: eng, limit: {mem: 2G}, allow: [dind]}
  docs:
labels:
  node: {image: "node:22", timeout: 10m, env: {V: 1.10}}
`;

describe.concurrent("an administrator", () => {
  test("changes a team or a role one setting at a time", async (t) => {
    const { evenkeel, admin } = await farmFor(t);
    await evenkeel("teams set web --weight 2 --allow dind,process --limit cpus:4;mem:2G");
    expect((await evenkeel("teams set web --role eng/web")).stdout).toMatch(
      /web +eng\/web +2 .*cpus:4;mem:2GiB +process,dind/,
    );
    await evenkeel("teams set web --limit none --allow none");
    expect(await admin.get("/v1/teams/web")).toMatchObject({ role: "eng/web", weight: 2, limit: null, allow: [] });
    await admin.put("/v1/roles/eng%2Fweb", { weight: 3 });
    expect((await evenkeel("roles set eng/web --limit gpus=1")).stdout).toMatch(/eng\/web +3 +gpus:1/);
    await Promise.all([evenkeel("teams delete web"), evenkeel("roles delete eng/web")]);
    expect([await admin.get("/v1/teams"), await admin.get("/v1/roles")]).toEqual([{ teams: [] }, { roles: [] }]);
  });

  test("makes a token that acts for its team until it is revoked", async (t) => {
    const { evenkeel, admin } = await farmFor(t);
    await admin.put("/v1/teams/web");
    const token = (await evenkeel("tokens create --team web --name jenkins")).stdout.trim();
    expect((await evenkeel("whoami", { token })).stdout).toMatch(/Team +web/);
    expect((await evenkeel("tokens create --kind admin", { token })).code).toBe(77);
    const [, id] = /^(\w+) +team +web .* jenkins$/m.exec((await evenkeel("tokens")).stdout);
    await evenkeel(`tokens revoke ${id}`);
    expect(await evenkeel("builds", { token })).toMatchObject({
      code: 77,
      stderr: expect.stringContaining("EVENKEEL_TOKEN"),
    });
  });

  test("pipes in secrets and passwords, which reach a build as they were meant", async (t) => {
    const farm = await farmFor(t, { defaultTeam: "web" });
    const results = await Promise.all([
      farm.evenkeel("secrets set LINE", { input: "\ufeffhunter2\r\n" }),
      farm.evenkeel("secrets set KEY", { input: "first\nsecond\n" }),
      farm.evenkeel("secrets set EMPTY", { input: "\n" }),
      farm.evenkeel("registries set registry.example.com:5000 -u ci", { input: "swordfish\n" }),
    ]);
    expect(results.map(({ code }) => code)).toEqual([0, 0, 65, 0]);
    const { secrets, registries } = await launchedWith(farm, ["LINE", "KEY"]);
    expect(secrets).toEqual({ LINE: "hunter2", KEY: "first\nsecond\n" });
    expect((await farm.evenkeel("registries")).stdout).toMatch(/registry.example.com:5000 +ci/);
    expect(registries).toMatchObject([{ username: "ci", password: "swordfish" }]);
    await farm.evenkeel("secrets delete KEY");
    expect((await farm.evenkeel("secrets")).stdout).toMatch(/^SECRET +UPDATED\nLINE +.* ago\n$/);
  });

  test("types a secret at a prompt that does not show it", async (t) => {
    const farm = await farmFor(t, { defaultTeam: "web" });
    const line = [process.execPath, EVENKEEL, "secrets", "set", "TYPED"];
    const args =
      process.platform === "linux"
        ? ["-qec", line.map((word) => `'${word}'`).join(" "), "/dev/null"]
        : ["-q", "/dev/null", ...line];
    const terminal = spawn("script", args, { env: { ...process.env, ...farm.env } });
    let screen = "";
    terminal.stdout.on("data", (bytes) => (screen += bytes));
    await until(() => screen.includes("Value of TYPED: "));
    terminal.stdin.write("hunter2\r");
    await once(terminal, "close");
    expect(screen).not.toContain("hunter2");
    expect((await launchedWith(farm, ["TYPED"])).secrets).toEqual({ TYPED: "hunter2" });
  });

  test("sets a label from what `labels show` prints", async (t) => {
    const { evenkeel, admin } = await farmFor(t);
    const { spec } = await admin.put("/v1/labels/old", { image: "node:22", env: { V: "1.10" }, run: "a\nb\n" });
    await evenkeel("labels set new -f -", { input: (await evenkeel("labels show old")).stdout });
    await evenkeel("labels delete old");
    expect(await admin.get("/v1/labels")).toEqual({ labels: [{ name: "new", spec }] });
  });

  test("applies a farm file: on trial, for real, and then to no effect", async (t) => {
    const { evenkeel, admin } = await farmFor(t);
    await admin.put("/v1/teams/docs", { weight: 5 });
    await admin.put("/v1/teams/old");
    const trial = await evenkeel("apply - --dry-run", { input: FARM });
    expect(trial.stdout).toMatch(
      /^\+ role eng\n.*\+ team web\n.*~ team docs\n +weight: 5 -> 1\n\+ label node\n.*Would make 4 changes/s,
    );
    expect(trial.stderr).toContain("--prune: team old");
    expect((await admin.get("/v1/teams")).teams).toMatchObject([{ name: "docs", weight: 5 }, { name: "old" }]);

    expect((await evenkeel("apply -", { input: FARM })).stdout).toContain("Made 4 changes.");
    expect(await admin.get("/v1/teams/web")).toMatchObject({ role: "eng", limit: { mem: 2048 }, allow: ["dind"] });
    expect((await evenkeel("apply -", { input: FARM })).stdout).toBe("Nothing to change.\n");

    const pruned = await evenkeel("apply - --prune --json", { input: FARM.split("labels:")[0] });
    expect(JSON.parse(pruned.stdout).changes).toEqual([{ kind: "team", name: "old", action: "delete", fields: [] }]);
    expect((await admin.call("GET", "/v1/teams/old")).status).toBe(404);
  });

  test("applies nothing from a file with a fault in it", async (t) => {
    const { evenkeel, admin } = await farmFor(t);
    const refused = await evenkeel("apply -", { input: `${FARM}  bad: {docker: yes}\n` });
    expect(refused).toMatchObject({ code: 65, stderr: expect.stringContaining("stdin:9: labels.bad.docker: ") });
    expect(await admin.get("/v1/roles")).toEqual({ roles: [] });
  });

  test("drains an agent, waits for its build, resumes it and removes it", async (t) => {
    const { evenkeel, start, admin, addAgent } = await farmFor(t, { defaultTeam: "web" });
    const agent = await addAgent({ resources: "cpus:4;mem:8192;cpus(ci):1" });
    const task = await agent.launched((await admin.submit({ run: "make" })).id);
    expect((await evenkeel("agents")).stdout).toMatch(/agent-1 +online +1 +1\/5 +1GiB\/8GiB/);
    expect((await evenkeel("agents show agent-1")).stdout).toMatch(/Reserved for ci +cpus:1\n.*build +web .* make\n$/s);
    const drain = start("agents drain agent-1 --deadline 1h --wait");
    expect((await admin.agentIs("agent-1", "draining")).drainDeadline).not.toBeNull();
    task.end();
    expect((await drain.result).stdout).toBe("Agent agent-1 is drained, with 0 tasks running.\n");
    expect((await evenkeel("agents resume agent-1")).stdout).toContain("is online");
    await evenkeel("agents remove agent-1");
    expect(await admin.get("/v1/agents")).toEqual({ agents: [] });
  });

  test("warms the matching agents, and hears which of them failed", async (t) => {
    const { start, evenkeel, addAgent } = await farmFor(t);
    const agents = [await addAgent({ attributes: { os: "linux" } }), await addAgent({ attributes: { os: "linux" } })];
    await addAgent();
    const pull = start("agents pull node:22 --constraint os=linux");
    for (const [i, progress] of [
      { state: "pulled", message: "" },
      { state: "failed", message: "disk full" },
    ].entries()) {
      const { request } = await until(() => agents[i].received.find(({ type }) => type === "pull"));
      agents[i].send({ type: "pull-progress", request, progress });
    }
    expect(await pull.result).toEqual({
      code: 1,
      stdout: "Pulled on 1: agent-1\nFailed on 1: agent-2\n  disk full\n",
      stderr: expect.stringContaining("2 of 2 done"),
    });
    expect((await evenkeel("agents pull node:22 --constraint os=plan9")).code).not.toBe(0);
  });
});
