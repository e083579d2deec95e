import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { busyboxImage, containerWith, docker, objectsLabelled } from "../support/docker.ts";
import { eventually, until } from "../support/eventually.ts";
import { needs } from "../support/needs.ts";
import { commandsWith, gate, isGone, openGate, spawnAgent, stepsHaveEnded, taskFile, uniqueSleep } from "./host.ts";
import { ScriptedMaster } from "./scripted-master.ts";

async function setUp(runtime: string, onTestFinished) {
  const master = await ScriptedMaster.start();
  const agent = await spawnAgent(master, runtime);
  onTestFinished(async () => {
    await agent.stop();
    await master.stop();
  });
  const image = runtime === "docker" ? await busyboxImage() : undefined;
  const launch = (script, fields = {}) => master.launch(script, { image, ...fields });
  return { master, agent, workDir: agent.workDir, launch };
}

const numbers = (from: number, to: number) => Array.from({ length: to - from + 1 }, (_, i) => `${from + i}\n`).join("");

function adoption(runtime: string) {
  test.concurrent.for(["SIGTERM", "SIGKILL"] as const)(
    "tasks outlive the agent's %s, and are adopted with their log, masking, timeout and exit code",
    async (signal, { onTestFinished }) => {
      const { master, agent, workDir, launch } = await setUp(runtime, onTestFinished);
      const secrets = { KEY: "open-sesame" };
      const sleep = uniqueSleep();
      const going = launch(`seq 50000; printf open-; ${gate()}; echo sesame; touch printed; ${gate("end")}; exit 7`, {
        secrets,
      });
      const ending = launch([`echo before; ${gate()}`, 'echo "$KEY"; exit 9'], { secrets });
      const unwanted = launch(`echo ready; ${sleep}`);
      await Promise.all([going.shows("50000\n"), ending.shows("before"), unwanted.shows("ready")]);
      const late = launch("sleep 300", { timeoutMs: 8000 });
      await until(() => late.outcome || late.status?.timeline.length === 2);

      await agent.stop(signal);
      openGate(workDir, going);
      openGate(workDir, ending);
      await until(() => stepsHaveEnded(workDir, ending) && existsSync(taskFile(workDir, going, "workspace/printed")));
      agent.start();
      await master.linked(2);
      expect(master.hellos[1].tasks).toEqual(expect.arrayContaining([going.id, ending.id, unwanted.id]));
      await going.shows("***\n");
      expect(going.outcome).toBeUndefined();
      openGate(workDir, going, "end");
      master.kill(unwanted);
      await Promise.all([going, ending, unwanted, late].map((task) => task.ended()));

      expect(going.outcome).toMatchObject({ reason: "exit_code", exitCode: 7 });
      expect(going.log).toBe(`${numbers(1, 50000)}***\n`);
      expect(ending.outcome).toMatchObject({ reason: "exit_code", exitCode: 9 });
      expect(ending.log).toBe("==> [1/2] step 1\nbefore\n==> [2/2] step 2\n***\n");
      expect(ending.status.steps).toMatchObject([
        { state: "succeeded", logOffset: 0 },
        { state: "failed", logOffset: 24 },
      ]);
      expect(unwanted.outcome).toEqual({ state: "killed" });
      expect(commandsWith(sleep)).toEqual([]);
      expect(late.outcome).toMatchObject({ reason: "timed_out" });
      await until(() => [going, ending, unwanted, late].every((task) => isGone(workDir, task)));
    },
  );

  test.concurrent("a runtime that is no longer offered sees its tasks out, and starts no more", async (context) => {
    const { master, agent, workDir, launch } = await setUp(runtime, context.onTestFinished);
    const sleep = uniqueSleep();
    const [going, unwanted] = [launch(`echo ready; ${gate()}; exit 7`), launch(`echo ready; ${sleep}`)];
    await Promise.all([going.shows("ready"), unwanted.shows("ready")]);
    await agent.stop();
    agent.args[agent.args.indexOf("--runtimes") + 1] = runtime === "docker" ? "process" : "docker";
    agent.start();
    await master.linked(2);
    expect(master.hellos[1].condition.capabilities).not.toContain(runtime);
    expect((await launch("true").ended()).outcome.message).toContain("not in --runtimes");
    master.kill(unwanted);
    expect((await unwanted.ended()).outcome).toEqual({ state: "killed" });
    expect(commandsWith(sleep)).toEqual([]);
    openGate(workDir, going);
    expect((await going.ended()).outcome).toMatchObject({ reason: "exit_code", exitCode: 7 });
  });

  test.concurrent("tasks caught at any point of starting or ending run exactly once", async ({ onTestFinished }) => {
    const { master, agent, launch } = await setUp(runtime, onTestFinished);
    const tasks = [];
    for (let round = 1; round <= 3; round++) {
      const batch = Array.from({ length: runtime === "docker" ? 2 : 20 }, () => launch("echo once"));
      tasks.push(...batch);
      const reached = [(task) => task.status, (task) => task.length, (task) => task.status][round - 1];
      await until(() => batch.every((task) => task.status) && batch.some(reached));
      await agent.restart("SIGKILL");
      await master.linked(round + 1);
    }
    await Promise.all(tasks.map((task) => task.ended()));
    expect(tasks.map((task) => [task.outcome.state, task.log])).toEqual(tasks.map(() => ["succeeded", "once\n"]));
  });
}

describe("a restarted agent with the process runtime", () => {
  adoption("process");

  test.concurrent("an end that was never acknowledged is told again", async ({ onTestFinished }) => {
    const { master, agent, workDir, launch } = await setUp("process", onTestFinished);
    master.acksStatuses = false;
    const task = await launch("echo done; exit 4").ended();
    await agent.stop("SIGKILL");
    master.tasks.clear();
    master.acksStatuses = true;
    agent.start();
    const again = await master.task(task.id).ended();
    expect([again.log, again.status.end]).toEqual(["done\n", task.status.end]);
    expect(again.status.sequence).toBeGreaterThan(task.status.sequence);
    await until(() => isGone(workDir, task));
  });

  test.concurrent("what a crash left of a task is gone before the master can launch it again", async (context) => {
    const { master, agent, workDir } = await setUp("process", context.onTestFinished);
    const task = { id: "half-made" };
    await agent.stop("SIGKILL");
    for (let i = 0; i < 3000; i++) mkdirSync(taskFile(workDir, task, "workspace", `${i}`), { recursive: true });
    agent.start();
    await master.linked(2);
    expect(isGone(workDir, task)).toBe(true);
  });

  test.concurrent("tasks that the host ended are lost, and are not run again", async ({ onTestFinished }) => {
    const { agent, workDir, launch } = await setUp("process", onTestFinished);
    const tasks = [1, 2, 3].map(() => launch("echo $PPID; sleep 300"));
    await Promise.all(tasks.map((task) => task.shows("\n")));
    await agent.stop("SIGKILL");
    const groupOf = (task) => Number(readFileSync(`/proc/${task.log.trim()}/stat`, "utf8").split(" ")[4]);
    const [terminated, killed, powerCut] = tasks;
    process.kill(-groupOf(terminated), "SIGTERM");
    process.kill(-groupOf(killed), "SIGKILL");
    process.kill(-groupOf(powerCut), "SIGKILL");
    // After a power cut, only what was flushed is there.
    const [header] = readFileSync(taskFile(workDir, powerCut, "journal"), "utf8").split("\n");
    writeFileSync(taskFile(workDir, powerCut, "journal"), JSON.stringify({ ...JSON.parse(header), boot: "earlier" }));
    writeFileSync(taskFile(workDir, powerCut, "progress"), "");
    agent.start();
    for (const task of tasks)
      expect((await task.ended()).outcome).toMatchObject({ reason: "agent_lost", fault: "host" });
    expect(powerCut.log).toContain("The host restarted");
  });
});

needs("docker")("a restarted agent with the docker runtime", () => {
  adoption("docker");

  test.concurrent("it removes its own leftovers and nothing else", async ({ onTestFinished }) => {
    const { agent, workDir, launch } = await setUp("docker", onTestFinished);
    const task = launch("echo ready; sleep 300");
    await task.shows("ready");
    await agent.stop("SIGKILL");
    const container = await containerWith(`volume=${taskFile(workDir, task, "workspace")}`);
    const owner = await docker("inspect", '--format={{index .Config.Labels "evenkeel.owner"}}', container);
    const labels = (id) => [`--label=evenkeel.owner=${id}`, "--label=evenkeel.agent=agent", "--label=evenkeel.task=x"];
    await docker("volume", "create", ...labels(owner));
    const foreign = await docker("create", ...labels(`not-${owner}`), await busyboxImage());
    onTestFinished(() => docker("rm", foreign));
    writeFileSync(taskFile(workDir, task, "journal"), '{"format":1,"spec":{"id":');
    mkdirSync(join(workDir, "notes"));

    agent.start();
    await eventually(async () => expect(await objectsLabelled(`evenkeel.owner=${owner}`)).toEqual([]));
    await until(() => isGone(workDir, task));
    expect(await objectsLabelled(`evenkeel.owner=not-${owner}`)).toHaveLength(1);
    expect(existsSync(join(workDir, "notes"))).toBe(true);
  });
});
