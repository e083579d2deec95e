import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { until } from "../support/eventually.ts";
import { which } from "../support/programs.ts";
import { tempDir } from "../support/temp-dir.ts";
import { commandsWith, gate, openGate, spawnAgent, stepsHaveEnded, taskFile, uniqueSleep } from "./host.ts";
import { ScriptedMaster } from "./scripted-master.ts";

const tools = tempDir("bin");
let master: ScriptedMaster;
let agent;

/** The agent's `cp` and `rm` wait at a directory that holds a file named `hold`, until `go` joins it. */
function holdUp(tool: string, argument: string) {
  const wait = `if [ -e "${argument}/hold" ]; then : >"${argument}/held"; ${gate(`"${argument}/go"`)}; fi`;
  writeFileSync(join(tools, tool), `#!/bin/sh\n${wait}\nexec ${which(tool)} "$@"\n`, { mode: 0o755 });
}

beforeAll(async () => {
  holdUp("cp", "$2");
  holdUp("rm", "$3");
  master = await ScriptedMaster.start();
  agent = await spawnAgent(master, "process", { env: { PATH: `${tools}:${process.env.PATH}` } });
});

afterAll(async () => {
  await agent.stop();
  await master.stop();
});

const isHeld = (task, ...path: string[]) => existsSync(taskFile(agent.workDir, task, "workspace", ...path, "held"));

/** Resolves once the agent has the kill: it answers the one that follows, for a task that it does not know. */
async function kill(task) {
  const unknown = master.task(`after-${task.id}`);
  master.kill(task);
  master.kill(unknown);
  await unknown.ended();
}

test.for([
  ["exit 0", { state: "succeeded" }],
  ["exit 3", { reason: "exit_code", exitCode: 3 }],
])("a kill while the workspace is being removed leaves the outcome of %s", async ([script, outcome]) => {
  const task = master.launch(`touch hold; ${script}`, { reports: ["*.xml"] });
  await until(() => isHeld(task));
  await kill(task);
  openGate(agent.workDir, task);
  expect((await task.ended()).outcome).toMatchObject(outcome);
  expect(task.log).not.toContain("Cancelled");
});

test("a kill while a cache is being saved gives up the cache, and not the outcome", async () => {
  const task = master.launch("mkdir kept; touch kept/hold", { caches: [{ key: "slow", path: "kept" }] });
  await until(() => isHeld(task, "kept"));
  master.kill(task);
  expect((await task.ended()).outcome).toEqual({ state: "succeeded" });
  expect(task.log).not.toContain("saved");
});

test("a kill while a background process lingers leaves the outcome, and not the process", async () => {
  const sleep = uniqueSleep();
  const task = master.launch(`trap '' TERM; ${sleep} & echo ready; ${gate()}`);
  await task.shows("ready");
  agent.signal("SIGSTOP");
  openGate(agent.workDir, task);
  await until(() => stepsHaveEnded(agent.workDir, task));
  master.kill(task);
  agent.signal("SIGCONT");
  expect((await task.ended()).outcome).toEqual({ state: "succeeded" });
  await until(() => commandsWith(sleep).length === 0);
});

test("a kill before the artifacts are stored still kills, since the build has not delivered", async () => {
  master.answer = "never";
  const asked = master.requests;
  const task = master.launch("touch result", { artifacts: ["result"] });
  await until(() => master.requests > asked);
  master.kill(task);
  expect((await task.ended()).outcome).toEqual({ state: "killed" });
});
