import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { createServer as createProxy } from "node:http";
import { join } from "node:path";
import { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
import { MasterClient } from "../../agent/link/master-client.ts";
import { LOG_FRAME_BYTES, LOG_WINDOW_BYTES } from "../../protocol/log-frame.ts";
import { SetupError } from "../../protocol/options.ts";
import { until } from "../support/eventually.ts";
import { freePort } from "../support/free-port.ts";
import { tempDir } from "../support/temp-dir.ts";
import { commandsWith, gate, isGone, openGate, stepsHaveEnded, uniqueSleep } from "./host.ts";
import { ScriptedMaster } from "./scripted-master.ts";

async function newMaster(tls?) {
  const master = await ScriptedMaster.start(tls);
  onTestFinished(() => master.stop());
  return master;
}

async function newAgent(master: ScriptedMaster, options = {}) {
  const workDir = tempDir("agent");
  const agent = await master.startAgent({ workDir, ...options });
  onTestFinished(() => agent.stop({ killTasks: true }));
  return { ...agent, workDir };
}

async function linked(options = {}) {
  const master = await newMaster();
  const agent = await newAgent(master, options);
  await agent.connected;
  return { master, agent, workDir: agent.workDir };
}

async function refusal(promise: Promise<unknown>) {
  const error = await promise.catch((thrown) => thrown);
  expect(error).toBeInstanceOf(SetupError);
  return error.message;
}

test("an agent enrols once, keeps its credential to itself, and needs no join token afterwards", async () => {
  const { master, agent, workDir } = await linked();
  await agent.stop();
  expect(statSync(join(workDir, "agent.json")).mode & 0o777).toBe(0o600);
  await (await newAgent(master, { workDir, joinToken: undefined })).connected;
  expect(master.credentials.size).toBe(1);
  expect(master.hellos[1].session).not.toBe(master.hellos[0].session);
});

test("it detects the resources that no pool names", async () => {
  const reserved = { role: "ci", scalars: { cpus: 2000 }, ports: [] };
  const { master } = await linked({ resources: [reserved], attributes: { os: "22.10" } });
  const [shared, ...others] = master.hellos[0].pools;
  expect(Object.keys(shared.scalars)).toEqual(["mem", "disk"]);
  expect(shared.ports).toEqual([[31000, 32000]]);
  expect(others).toEqual([reserved]);
  expect(master.hellos[0]).toMatchObject({ attributes: { os: "22.10" }, condition: { capabilities: ["process"] } });
});

test("it stops, and says why, when trying again is no use", async () => {
  const master = await newMaster();
  expect(await refusal((await newAgent(master, { joinToken: undefined })).stopped)).toContain(
    "Set EVENKEEL_JOIN_TOKEN",
  );
  expect(await refusal((await newAgent(master, { joinToken: "wrong" })).stopped)).toContain("refused the join token");
  const twin = await newAgent(master);
  await twin.connected;
  master.send({ type: "refused", code: "name_taken", message: "Taken." });
  expect(await refusal(twin.stopped)).toBe("Taken.");
  master.answer = { status: 401, code: "agent_removed" };
  expect(await refusal((await newAgent(master)).stopped)).toContain("agent_removed");
});

test.for(["on its link", "when it comes back", "at its start"])(
  "told %s that it was removed, it leaves no task",
  async (when) => {
    const { master, agent, workDir } = await linked();
    const sleep = uniqueSleep();
    const task = master.launch(`echo ready; ${sleep}`);
    await task.shows("ready");
    master.answer = { status: 401, code: "agent_removed" };
    if (when === "on its link") master.send({ type: "refused", code: "agent_removed", message: "Removed." });
    else if (when === "at its start") await agent.stop();
    else master.drop();
    await refusal((when === "at its start" ? await newAgent(master, { workDir }) : agent).stopped);
    expect(commandsWith(sleep)).toEqual([]);
    expect(isGone(workDir, task)).toBe(true);
  },
);

test.for(["on its link", "when it enrols"])("told %s that another has its name, it leaves no task", async (when) => {
  const { master, agent, workDir } = await linked();
  const sleep = uniqueSleep();
  const task = master.launch(`echo ready; ${sleep}`);
  await task.shows("ready");
  if (when === "on its link") master.send({ type: "refused", code: "name_taken", message: "Taken." });
  else await agent.stop();
  master.refusesEnrolment = { status: 409, code: "name_taken" };
  await refusal((when === "on its link" ? agent : await newAgent(master, { workDir, name: "taken" })).stopped);
  expect(commandsWith(sleep)).toEqual([]);
  expect(isGone(workDir, task)).toBe(true);
});

test("refused for its protocol, it keeps its tasks and goes on asking, so that upgrading the master loses none", async () => {
  const { master, workDir } = await linked();
  const task = master.launch(`echo ready; ${gate()}; exit 7`);
  await task.shows("ready");
  master.send({ type: "refused", code: "protocol_unsupported", message: "Upgrade." });
  await master.linked(2);
  openGate(workDir, task);
  expect((await task.ended()).outcome).toMatchObject({ exitCode: 7 });
});

test("while it is refused it enforces timeouts, stops once its tasks have ended, and keeps their ends", async () => {
  const { master, agent, workDir } = await linked();
  const sleep = uniqueSleep();
  const task = master.launch(sleep, { timeoutMs: 1000 });
  master.refusesHello = { code: "protocol_unsupported", message: "Upgrade." };
  master.send({ type: "refused", ...master.refusesHello });
  expect(await refusal(agent.stopped)).toBe("Upgrade.");
  expect(commandsWith(sleep)).toEqual([]);
  master.refusesHello = undefined;
  await newAgent(master, { workDir });
  expect((await task.ended()).outcome).toMatchObject({ reason: "timed_out" });
});

test("an agent that is killing its tasks to stop says so, and starts no more", async () => {
  const { master, agent, workDir } = await linked();
  const task = master.launch(`trap '${gate()}' TERM; echo ready; sleep 300 & wait`);
  await task.shows("ready");
  const stopped = agent.stop({ killTasks: true });
  await until(() => master.condition.unhealthy === "The agent is stopping.");
  const late = master.launch("sleep 300");
  // The answer to this shows that the launch before it has been heard.
  master.kill({ id: "unknown" });
  await master.task("unknown").ended();
  openGate(workDir, task);
  await stopped;
  expect(task.outcome).toEqual({ state: "killed" });
  expect([late.status, isGone(workDir, late)]).toEqual([undefined, true]);
});

test("it refuses to start on a work directory in use, damaged or from a newer version, or with a bad address", async () => {
  const workDir = join(tempDir(), "long".repeat(40));
  const { master, agent } = await linked({ workDir });
  const start = (options) => refusal(master.startAgent({ workDir, ...options }));
  expect(await start({})).toContain("Another agent is running");
  await agent.stop();
  expect(await start({ masters: ["farm:5050"] })).toContain("Write http://HOST:PORT");
  expect(await start({ caFile: join(workDir, "agent.json") })).toContain("Cannot read a CA certificate");
  expect(await start({ workDir: join(workDir, "agent.json") })).toContain("Cannot use");
  mkdirSync(join(workDir, "tasks/1-1"));
  writeFileSync(join(workDir, "tasks/1-1/journal"), '{"format":2}');
  expect(await start({})).toMatch(/journal was written by a newer evenkeel/);
  writeFileSync(join(workDir, "agent.json"), '{"format":2}');
  expect(await start({})).toMatch(/agent.json was written by a newer evenkeel/);
  writeFileSync(join(workDir, "agent.json"), "{");
  expect(await start({})).toContain("is damaged");
});

test("it finds the leader past masters that are down, frozen or without a database, by following a 307", async () => {
  const [leader, standby, frozen, unready] = await Promise.all([1, 2, 3, 4].map(() => newMaster()));
  standby.answer = { status: 307, code: "not_leader", location: leader.url };
  frozen.answer = "never";
  unready.answer = { status: 503, code: "unavailable" };
  const masters = [frozen.url, `http://127.0.0.1:${await freePort()}`, unready.url, standby.url];
  await (await newAgent(leader, { masters })).connected;
  expect(frozen.requests).toBe(1);
  expect((await leader.run("echo led")).log).toBe("led\n");
});

test("it leaves a leader that has gone silent, and gives the next one all that was not acknowledged", async () => {
  const [old, next] = await Promise.all([newMaster(), newMaster()]);
  next.answer = { status: 503, code: "unavailable" };
  old.silenceMs = 2000;
  old.acksLogs = false;
  const { connected, workDir } = await newAgent(old, { masters: [old.url, next.url] });
  await connected;
  const task = old.launch(`echo one; ${gate()}; echo two`);
  await task.shows("one");
  Object.assign(old, { pings: false, answer: "never" });
  next.answer = undefined;
  await next.linked();
  expect(next.hellos[0].tasks).toEqual([task.id]);
  openGate(workDir, task);
  expect((await next.task(task.id).ended()).log).toBe("one\ntwo\n");
});

test("a task runs to its end while there is no master", async () => {
  const { master, workDir } = await linked();
  const task = master.launch(`echo one; ${gate()}; seq 500000`);
  await task.shows("one");
  master.answer = { status: 503, code: "unavailable" };
  master.drop();
  openGate(workDir, task);
  await until(() => stepsHaveEnded(workDir, task));
  master.answer = undefined;
  await task.ended();
  expect(task.log).toBe(`one\n${execFileSync("seq", ["500000"], { maxBuffer: 1 << 24 })}`);
});

test("no more than the window is sent unacknowledged, and statuses pass all the same", async () => {
  const { master, workDir } = await linked();
  master.acksLogs = false;
  const loud = master.launch("head -c 20000000 /dev/zero");
  await until(() => loud.length > LOG_WINDOW_BYTES - LOG_FRAME_BYTES && stepsHaveEnded(workDir, loud));
  const quiet = master.launch("echo quiet");
  await until(() => quiet.status?.steps[0].state === "succeeded");
  expect(loud.length + quiet.length).toBeLessThanOrEqual(LOG_WINDOW_BYTES);
  master.acksLogs = true;
  master.drop();
  await Promise.all([loud.ended(), quiet.ended()]);
  expect([loud.length, quiet.log]).toEqual([20_000_000, "quiet\n"]);
});

test("a repeated launch changes nothing, and a kill for an unknown task is answered", async () => {
  const { master, workDir } = await linked();
  const env = { MARKS: join(tempDir(), "marks") };
  const launch = (id: string) => master.launch('echo "ran" >>"$MARKS"', { id, env });
  launch("twice");
  const task = await launch("twice").ended();
  await until(() => isGone(workDir, task));
  launch("twice");
  master.kill({ id: "overtaken" });
  expect((await launch("overtaken").ended()).outcome).toEqual({ state: "killed" });
  await master.run("sleep 0.2");
  expect(readFileSync(env.MARKS, "utf8")).toBe("ran\n");
});

test("a message of an unknown type is ignored, and a malformed one costs only the link", async () => {
  const { master } = await linked();
  master.send({ type: "from-the-future" });
  await master.run("true");
  expect(master.hellos).toHaveLength(1);
  master.send({ type: "launch", task: { id: "../outside" } });
  await master.linked(2);
  expect((await master.run("true")).outcome).toEqual({ state: "succeeded" });
});

test("a task that names an image never runs on the host", async () => {
  const { master } = await linked();
  const task = await master.run("echo ran", { image: "alpine" });
  expect(task.outcome).toMatchObject({ reason: "start_failed", fault: "host" });
  expect(task.log).toBe(
    "The agent could not start the task: it needs the docker runtime, which is not in --runtimes.\n",
  );
});

test("an agent whose engine does not answer says so, and offers what is left", async () => {
  const dockerHost = `unix://${tempDir()}/docker.sock`;
  const both = await linked({ runtimes: ["docker", "process"], dockerHost });
  expect(both.master.condition).toEqual({ capabilities: ["process"], warm: [] });
  expect(both.agent.condition().warnings).toEqual([
    expect.stringContaining(`No Docker engine answers at ${dockerHost}`),
  ]);
  const { master } = await linked({ runtimes: ["docker"], dockerHost });
  expect(master.condition).toMatchObject({ capabilities: [], unhealthy: expect.stringContaining("No Docker engine") });
});

test("a master's certificate is trusted only with the CA file", async () => {
  const [keyFile, caFile] = ["key.pem", "ca.pem"].map((name) => join(tempDir(), name));
  const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test";
  const files = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", keyFile, "-out", caFile];
  execFileSync("openssl", [...request.split(" "), ...files], { stdio: "ignore" });
  const master = await newMaster({ key: readFileSync(keyFile), cert: readFileSync(caFile) });
  await newAgent(master, { name: "doubting" });
  await until(() => master.connections.size >= 2);
  expect(master.requests).toBe(0);
  await (await newAgent(master, { caFile })).connected;
});

test("a request to the leader is repeated, body and all, when the leader changes under it", async () => {
  const [frozen, next] = await Promise.all([newMaster(), newMaster()]);
  frozen.answer = "never";
  next.credentials.add("credential");
  const client = new MasterClient("credential", undefined);
  client.linked(new URL(frozen.url));
  const body = () => Readable.from(["art", "ifact"]);
  const answer = client.request("/upload", { method: "PUT", body, signal: new AbortController().signal });
  await until(() => frozen.requests);
  client.unlinked();
  client.linked(new URL(next.url));
  expect(await text(await answer)).toBe("artifact");
});

test.for([
  ["hangs up", (request) => request.destroy(), /socket hang up|ECONNRESET/],
  ["answers 502", (_request, response) => response.writeHead(502).end(), /status 502/],
])("a request is given up in the end when the link holds but a proxy always %s", async ([, handle, why], context) => {
  const proxy = createProxy(handle).listen(0, "127.0.0.1");
  context.onTestFinished(() => void proxy.close());
  await once(proxy, "listening");
  const client = new MasterClient("credential", undefined, 200);
  client.linked(new URL(`http://127.0.0.1:${proxy.address().port}`));
  const request = { method: "PUT", body: "artifact", signal: new AbortController().signal };
  await expect(client.request("/upload", request)).rejects.toThrow(why);
});

test.for(["link", "agent"])(
  "a rolling log that has fallen a whole limit behind has the same bytes at each offset after a new %s",
  async (renewed) => {
    const { master, agent, workDir } = await linked();
    master.acksLogs = false;
    const task = master.launch(`echo first; ${gate()}; seq 50000; echo last`, {
      rollingLog: true,
      logLimitBytes: 4096,
    });
    await task.shows("first");
    openGate(workDir, task);
    await until(() => stepsHaveEnded(workDir, task));
    if (renewed === "agent") await agent.stop();
    master.drop();
    master.acksLogs = true;
    if (renewed === "agent") await newAgent(master, { workDir });
    await task.ended();
    expect(master.violations).toEqual([]);
    expect(task.log).toMatch(/^first\n\n\[evenkeel: [^\]]+ left out.+\n50000\nlast\n$/s);
  },
);
