import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, expect, test } from "vitest";
import { layCable } from "../support/cable.ts";
import { eventually, until } from "../support/eventually.ts";
import { Program, startFarm } from "../support/farm.ts";
import { gatedBuild } from "../support/gate.ts";

let farm;
let web;
let cable;

async function start(...args) {
  farm = await startFarm({ args });
  web = await farm.admin.team("web", { allow: ["process"] });
  cable = await layCable(Number(new URL(farm.url).port));
}

afterEach(async () => {
  await farm.stop();
  cable.remove();
});

async function begin(gate, more = {}) {
  const { id } = await web.submit({ name: "gated", run: gate.run, ...more });
  await web.logShows(id, "before\n");
  return id;
}

test("every build that got its 201 is there after kill -9 of the master", async () => {
  await start();
  const acknowledged = [];
  const submit = async () => {
    for (let i = 0; i < 200; i++) acknowledged.push((await web.submit({ run: "true" })).id);
  };
  const clients = Promise.allSettled(Array.from({ length: 8 }, submit));
  await until(() => acknowledged.length >= 100);
  await farm.master.stop("SIGKILL");
  await clients;
  await farm.restartMaster();
  const stored = new Set((await web.builds()).map(({ id }) => id));
  expect(acknowledged.filter((id) => !stored.has(id))).toEqual([]);
});

test("an agent that is killed comes back to the same attempt, also to one that has ended meanwhile", async () => {
  await start();
  const agent = await farm.addAgent();
  const [during, after] = [gatedBuild(3), gatedBuild(4)];
  const ids = [await begin(during), await begin(after)];
  await agent.stop("SIGKILL");
  during.open();
  await until(() => during.marks().includes("end 1"));
  agent.start();
  expect(await web.ended(ids[0])).toMatchObject({ attempt: 1, exitCode: 3 });
  after.open();
  expect(await web.ended(ids[1])).toMatchObject({ attempt: 1, exitCode: 4 });
  for (const id of ids) expect(await web.log(id)).toBe("before\nafter\n");
  for (const gate of [during, after]) expect(gate.marks()).toEqual(["start 1", "end 1"]);
});

test("a master's downtime, however long, is not held against its agents or their builds", async () => {
  await start("--agent-timeout", "6s");
  const [busy, idle] = [await farm.addAgent(), await farm.addAgent({ resources: "cpus:1;mem:1024;gpus:1" })];
  const gate = gatedBuild();
  const id = await begin(gate, { retries: 0 });
  const follower = new Program(["logs", "-f", id], { env: { EVENKEEL_URL: farm.url, EVENKEEL_TOKEN: web.token } });
  await until(() => follower.output.includes("before"));
  const downAt = Date.now();
  await farm.master.stop("SIGKILL");
  gate.open();
  await until(() => Date.now() - downAt > 8000);
  await farm.restartMaster();

  expect(await web.ended(id)).toMatchObject({ state: "succeeded", attempt: 1, agent: busy.name });
  expect(await follower.exited).toBe(0);
  expect(follower.output.replace(/^evenkeel: .*\n/gm, "")).toBe("before\nafter\n");
  expect((await web.run({ run: "true", resources: { gpus: 1 } })).agent).toBe(idle.name);
});

test("an agent cut off past its timeout has its build retried once elsewhere, and its old attempt killed on return", async () => {
  await start("--agent-timeout", "6s");
  await farm.addAgent({ name: "cut-off", masters: [cable.url] });
  const gate = gatedBuild();
  const id = await begin(gate);
  await farm.addAgent({ name: "other" });
  cable.cut();
  await until(() => gate.marks().includes("start 2"));
  cable.mend();
  await until(() => gate.marks().includes("killed 1"));
  await farm.admin.agentIs("cut-off", "online");
  gate.open();

  expect((await web.ended(id)).attempts).toMatchObject([
    { agent: "cut-off", state: "failed", reason: "agent_lost" },
    { agent: "other", state: "succeeded" },
  ]);
  expect(gate.marks()).toEqual(["start 1", "start 2", "killed 1", "end 2"]);
});

test("both ends notice a link that goes silent without closing", async () => {
  await start("--agent-timeout", "6s");
  const agent = await farm.addAgent({ masters: [cable.url] });
  agent.output = "";
  cable.cut();
  await until(() => farm.master.output.includes("the link went silent"));
  await until(() => /silent/.test(agent.output));
  cable.mend();
  expect((await web.run({ run: "true" })).state).toBe("succeeded");
});

test("a host that fails every start is set aside, and eats neither the queue nor its retries", async () => {
  await start();
  const broken = await farm.addAgent({ name: "broken", resources: "cpus:1;mem:1024" });
  await farm.addAgent({ name: "sound", resources: "cpus:1;mem:1024" });
  rmSync(join(broken.workDir, "tasks"), { recursive: true });
  writeFileSync(join(broken.workDir, "tasks"), "not a directory");
  const gate = gatedBuild();
  const builds = [];
  for (let i = 0; i < 12; i++) builds.push(await web.submit({ run: gate.run, retries: 0 }));
  await farm.admin.agentIs("broken", "set_aside");
  gate.open();
  for (const { id } of builds) expect(await web.ended(id)).toMatchObject({ state: "succeeded", agent: "sound" });
  expect(gate.marks().filter((mark) => mark.startsWith("start"))).toHaveLength(12);
});

test("a second agent with a name that is taken is refused, clearly, and the first goes on", async () => {
  await start();
  await farm.addAgent({ name: "twin" });
  const second = await farm.addAgent({ name: "twin", wait: false });
  expect(await second.exited).not.toBe(0);
  expect(second.output).toContain("Another agent is already named twin");
  expect((await web.run({ run: "true" })).state).toBe("succeeded");
});

test("a removed agent stops, and cannot come back with its credential", async () => {
  await start();
  const agent = await farm.addAgent();
  expect((await farm.cli(["agents", "remove", agent.name])).code).toBe(0);
  expect(await agent.exited).not.toBe(0);
  agent.output = "";
  agent.start();
  expect(await agent.exited).not.toBe(0);
  expect(agent.output).toContain("was removed from the farm");
  await eventually(async () => expect(await farm.admin.get("/v1/agents")).toEqual({ agents: [] }));
});

test("a second master on one SQLite directory is refused", async () => {
  await start();
  const second = new Program(["master", "--listen", "127.0.0.1:0", "--data-dir", farm.master.dataDir]);
  expect(await second.exited).not.toBe(0);
  expect(second.output).toContain("Another master is using");
  await web.submit({ run: "true" });
});
