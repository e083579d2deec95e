import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from "vitest";
import { bootId } from "../../agent/host/resources.ts";
import { lastProcessId, mayHaveJoined } from "../../agent/runtimes/process/process-table.ts";
import { RunnerPool } from "../../agent/runtimes/process/runner-pool.ts";
import { eventually, until } from "../support/eventually.ts";
import { which } from "../support/programs.ts";
import { tempDir } from "../support/temp-dir.ts";
import { commandsWith, gate, isGone, openGate, spawnAgent, taskFile, uniqueSleep } from "./host.ts";
import { ScriptedMaster } from "./scripted-master.ts";

const OWN_GROUP = "read -r _ _ _ _ group _ </proc/$$/stat; echo $group";

let master: ScriptedMaster;
beforeEach(async () => {
  master = await ScriptedMaster.start();
});
afterEach(() => master.stop());

async function newAgent(workDir = tempDir("agent")) {
  const agent = await master.startAgent({ workDir });
  onTestFinished(() => agent.stop());
  await agent.connected;
  return { ...agent, workDir };
}

const runnersOf = ({ workDir }) => commandsWith(`${workDir}/tasks `);
const pipesOf = ({ workDir }) => readdirSync(join(workDir, "runners"));

test("a task that gets another's runner finds nothing of that task's", async () => {
  await newAgent();
  const look = `${OWN_GROUP}; env | grep -v 'PWD=.*task-\\|WORKSPACE' | sort; echo "OLDPWD is $OLDPWD"; ls /proc/self/fd | sed s/^/fd/; umask; grep SigIgn /proc/$$/status`;
  const first = await master.run(look);
  const fields = {
    env: { LEFT: "over", PATH: "/nowhere", task: "x", ek_stopping: "" },
    secrets: { KEY: "open-sesame" },
  };
  // On a busy host a runner is not always used again, so this goes on until one has been.
  const [before, after] = await until(async () => {
    const pair = [await master.run(`${OWN_GROUP}; umask 077; cd /; exit 3`, fields), await master.run(look)];
    return pair[1].log.startsWith(pair[0].log) && pair;
  });
  expect([before.outcome.exitCode, after.outcome.state]).toEqual([3, "succeeded"]);
  expect(after.log.replace(/^\d+/, "")).toBe(first.log.replace(/^\d+/, ""));
  // Signals 32 and 33 are glibc's own. Its posix_spawn, which may have started this test run, leaves them ignored.
  expect(after.log).toMatch(/^OLDPWD is \n(.*\n)*SigIgn:\t0{7}[01][08]0{7}\n$/m);
  // A shell keeps its own descriptors, such as the runner's line to the agent, from 10 up.
  expect(after.log).not.toMatch(/^fd1\d$/m);
});

test("a process that a quick task leaves, with its output closed and TERM ignored, is killed with its runner", async () => {
  await newAgent();
  const sleep = uniqueSleep();
  const untidy = await master.run(`${OWN_GROUP}; trap '' TERM; env -i ${sleep} >/dev/null 2>&1 &`);
  expect(untidy.outcome).toEqual({ state: "succeeded" });
  expect((await master.run(OWN_GROUP)).log).not.toBe(untidy.log);
  await eventually(() => expect(commandsWith(sleep)).toEqual([]));
});

test("a session counts as joined whenever that cannot be ruled out", () => {
  expect(mayHaveJoined(1, undefined)).toBe(true);
  expect(mayHaveJoined(1, lastProcessId() + 1_000_000)).toBe(true);
  expect(mayHaveJoined(1, lastProcessId() - 1000)).toBe(true);
});

test("a step that kills the shell that started it fails, and the next task runs", async () => {
  await newAgent();
  const task = await master.run("echo last words; kill -KILL $PPID");
  expect([task.outcome.exitCode, task.log]).toEqual([137, "last words\n"]);
  expect((await master.run("echo next")).log).toBe("next\n");
});

test("an idle runner that was killed is not given a task", async () => {
  const agent = await newAgent();
  const group = await until(async () => {
    const task = await master.run(OWN_GROUP);
    return pipesOf(agent).length === 1 && existsSync(`/proc/${Number(task.log)}`) && Number(task.log);
  });
  process.kill(-group, "SIGKILL");
  await until(() => !existsSync(`/proc/${group}`));
  expect((await master.run("echo next")).log).toBe("next\n");
});

test("a runner ignores TERM again between tasks, since what a task leaves can send one as it goes", async () => {
  await newAgent();
  const HUP_INT_TERM = /^SigIgn:\t\w+4003$/m;
  await eventually(async () => {
    const shell = Number((await master.run("echo $PPID")).log);
    expect(readFileSync(`/proc/${shell}/status`, "utf8")).toMatch(HUP_INT_TERM);
    process.kill(shell, "SIGTERM");
  });
  expect((await master.run("echo next")).log).toBe("next\n");
});

test("a spare runner that is slow to start is not kept beside one that has come back meanwhile", async () => {
  const workDir = tempDir("agent");
  const [hold, held] = ["hold", "held"].map((name) => join(workDir, name));
  const wait = `while [ -e ${hold} ]; do : >${held}; sleep 0.05; done`;
  writeFileSync(join(workDir, "mkfifo"), `#!/bin/sh\n${wait}\nexec ${which("mkfifo")} "$@"\n`, { mode: 0o755 });
  const env = { PATH: `${workDir}:${process.env.PATH}` };
  const pool = new RunnerPool({ env, tasks: join(workDir, "tasks"), pipes: join(workDir, "runners") }, console);
  onTestFinished(() => pool.close());
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  onTestFinished(() => void vi.useRealTimers());

  const runner = await pool.take();
  writeFileSync(hold, "");
  vi.runOnlyPendingTimers();
  await until(() => existsSync(held));
  pool.giveBack(runner);
  vi.runOnlyPendingTimers();
  rmSync(hold);
  await until(() => runnersOf({ workDir }).length === 3 && pipesOf({ workDir }).length === 1);
});

test("of many idle runners one is kept, and that goes when the agent stops", async () => {
  const agent = await newAgent();
  const tasks = [1, 2, 3, 4].map(() => master.launch(`echo ready; ${gate()}`));
  await Promise.all(tasks.map((task) => task.shows("ready")));
  for (const task of tasks) openGate(agent.workDir, task);
  await Promise.all(tasks.map((task) => task.ended()));
  // A runner is three shells.
  await until(() => pipesOf(agent).length === 1 && runnersOf(agent).length === 3);
  await agent.stop();
  await until(() => runnersOf(agent).length + pipesOf(agent).length === 0);
});

test("runners outlive a killed agent only until their tasks end, and leave no process", async () => {
  const agent = await spawnAgent(master, "process");
  onTestFinished(() => agent.stop());
  const sleep = uniqueSleep();
  const task = master.launch(`trap '' TERM; ${sleep} >/dev/null 2>&1 & echo ready; ${gate()}; echo last`);
  await task.shows("ready");
  await until(() => pipesOf(agent).length === 1);
  await agent.stop("SIGKILL");
  openGate(agent.workDir, task);
  await until(() => runnersOf(agent).length + commandsWith(sleep).length === 0);
  agent.start();
  expect([(await task.ended()).outcome.state, task.log]).toEqual(["succeeded", "ready\nlast\n"]);
  await until(() => isGone(agent.workDir, task));
});

test("a task whose runner never heard of it starts over, and can be adopted from its new one", async () => {
  const workDir = tempDir("agent");
  const steps = [{ name: "only", run: `echo once; ${gate()}` }];
  const spec = { id: "unheard", team: "web", steps, resources: {}, logLimitBytes: 1 << 20 };
  const header = { format: 1, spec, receivedAt: Date.now(), boot: await bootId() };
  mkdirSync(taskFile(workDir, spec), { recursive: true });
  writeFileSync(taskFile(workDir, spec, "journal"), `${JSON.stringify(header)}\n{"launched":true}`);
  for (const name of ["output", "progress", "evenkeel-runner-0"]) writeFileSync(taskFile(workDir, spec, name), "");
  const agent = await newAgent(workDir);
  const task = master.task(spec.id);
  await task.shows("once");
  await agent.stop();
  await newAgent(workDir);
  openGate(workDir, task);
  expect([(await task.ended()).outcome.state, task.log]).toEqual(["succeeded", "once\n"]);
});

test("an agent on a copy of the work directory does not take the original's tasks for its own", async () => {
  const agent = await newAgent();
  const task = master.launch(`echo ready; ${gate()}`);
  await task.shows("ready");
  const copy = tempDir("copy");
  execFileSync("cp", ["-a", join(agent.workDir, "tasks"), copy]);
  const other = await ScriptedMaster.start();
  const twin = await other.startAgent({ workDir: copy });
  onTestFinished(() => twin.stop().then(() => other.stop()));
  expect((await other.task(task.id).ended()).outcome).toMatchObject({ reason: "agent_lost" });
  openGate(agent.workDir, task);
  expect((await task.ended()).outcome).toEqual({ state: "succeeded" });
});

test("a host without mkfifo says so", async () => {
  const tools = tempDir("bin");
  symlinkSync(which("cat"), join(tools, "cat"));
  vi.stubEnv("PATH", tools);
  await newAgent().finally(() => vi.unstubAllEnvs());
  const { outcome } = await master.run("true");
  expect(outcome).toMatchObject({ reason: "start_failed", fault: "host", message: expect.stringContaining("mkfifo") });
});
