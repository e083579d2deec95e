import { existsSync, statSync } from "node:fs";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { busyboxImage, objectsLabelled } from "../support/docker.ts";
import { eventually, until } from "../support/eventually.ts";
import { needs } from "../support/needs.ts";
import { tempDir } from "../support/temp-dir.ts";
import { commandsWith, gate, isGone, openGate, taskFile, uniqueSleep } from "./host.ts";
import { ScriptedMaster } from "./scripted-master.ts";

const GRACE_MS = 5000;

describe("the process runtime", () => contract("process"));
needs("docker")("the docker runtime", () => contract("docker"));

function contract(runtime: "process" | "docker") {
  const workDir = `${tempDir("agent")}/it's a work directory`;
  const name = `contract-${runtime}`;
  let master: ScriptedMaster;
  let agent;
  let image: string | undefined;
  const launch = (script, fields = {}) => master.launch(script, { image, ...fields });
  const run = (script, fields = {}) => launch(script, fields).ended();

  beforeAll(async () => {
    process.env.AGENT_ONLY = "the agent's own";
    if (runtime === "docker") image = await busyboxImage();
    master = await ScriptedMaster.start();
    agent = await master.startAgent({ name, workDir, runtimes: [runtime], killGraceMs: GRACE_MS });
    await agent.connected;
  });

  afterAll(async () => {
    await agent.stop({ killTasks: true });
    await master.stop();
    if (runtime === "docker") expect(await objectsLabelled(`evenkeel.agent=${name}`)).toEqual([]);
  });

  test.concurrent("a task starts in an empty workspace with its variables and none of the agent's", async () => {
    const odd = 'it\'s "$HOME" `x`\n\\n';
    const script = 'pwd; echo "$EVENKEEL_WORKSPACE"; ls -A; touch made; printf "%s|" "$ODD" "$AGENT_ONLY"; cat';
    const task = await run(script, { env: { ODD: odd } });
    const workspace = taskFile(workDir, task, "workspace");
    expect(task.log).toBe(`${workspace}\n${workspace}\n${odd}||`);
    expect(task.outcome).toEqual({ state: "succeeded" });
    expect(task.status.timeline.map(({ phase }) => phase)).toEqual(["preparing", "running"]);
    expect(existsSync(workspace)).toBe(false);
    await until(() => isGone(workDir, task));
  });

  test.concurrent("a script stops at its first failure, and 137 is an exit code like any other", async () => {
    const task = await run("echo before; (exit 137); echo after", { env: { PATH: "/nowhere" } });
    expect(task.outcome).toMatchObject({ state: "failed", reason: "exit_code", exitCode: 137 });
    expect(task.log).toBe("before\n");
  });

  test.concurrent("a variable's name is never taken for shell text", async () => {
    const task = await run("echo ran", { env: { "echo hello; A": "1" } });
    expect(task.outcome).toMatchObject({ reason: "start_failed", fault: "build" });
    expect(task.log).toMatch(/^A shell cannot set "echo hello; A"\. .*\n$/);
  });

  test.concurrent("a script that signals its own process group has failed by its own doing", async () => {
    for (const [signal, exitCode] of Object.entries({ TERM: 143, KILL: 137 })) {
      const task = await run(`kill -${signal} 0; sleep 300`);
      expect(task.outcome).toMatchObject({ reason: "exit_code", exitCode });
    }
  });

  test.concurrent("output arrives live and byte for byte, however it is written", async () => {
    const script = `printf 'a\\342'; ${gate()}; printf '\\202\\254\\377\\000'; echo b >/dev/stderr; echo c >/dev/stdout`;
    const task = launch(script);
    await until(() => task.length === 2);
    openGate(workDir, task);
    await task.ended();
    expect([...task.bytes]).toEqual([...Buffer.from("a€"), 0xff, 0, ...Buffer.from("b\nc\n")]);
  });

  test.concurrent("steps share a workspace and background processes, and stop at the first that fails", async () => {
    const task = await run([
      `echo kept >file; (${gate()}; mv file moved) &`,
      `touch go; ${gate("moved")}; cat moved; exit 3`,
      "echo no",
    ]);
    expect(task.log).toBe("==> [1/3] step 1\n==> [2/3] step 2\nkept\n");
    expect(task.outcome).toMatchObject({ exitCode: 3, message: 'Step "step 2" exited with code 3.' });
    const [first, second, third] = task.status.steps;
    expect(first).toMatchObject({ state: "succeeded", exitCode: 0, logOffset: 0 });
    expect(second).toMatchObject({ state: "failed", exitCode: 3, logOffset: 17, startedAt: first.finishedAt });
    expect(second.finishedAt).toBeGreaterThanOrEqual(second.startedAt);
    expect(third).toEqual({ name: "step 3", state: "skipped" });
  });

  test.concurrent("a task ends when its script does, and nothing outlives it", async () => {
    const [polite, stubborn, daemon] = [uniqueSleep(), uniqueSleep(), uniqueSleep()];
    const task = launch(`${polite} & (trap '' TERM; exec ${stubborn}) & setsid ${daemon} & ${gate()}; echo last`);
    await until(() => [polite, stubborn, daemon].every((sleep) => commandsWith(sleep).includes(`${sleep} `)));
    openGate(workDir, task);
    await task.ended();
    expect(task.outcome).toEqual({ state: "succeeded" });
    expect(task.log).toBe("last\n");
    await eventually(() => expect([polite, stubborn, daemon].flatMap(commandsWith)).toEqual([]));
  });

  test.concurrent("a kill sends TERM to all of the script's processes, and ends it whatever it then exits with", async () => {
    const child = `sh -c 'trap "sleep 0.2; echo child tidied; exit" TERM; touch armed; sleep 300 & wait' &`;
    const task = launch([`trap 'echo trapped; exit 0' TERM; ${child} ${gate("armed")}; echo ready; wait`, "echo next"]);
    await task.shows("ready");
    master.kill(task);
    await task.ended();
    expect(task.outcome).toEqual({ state: "killed" });
    expect(task.log).toContain("trapped\n");
    expect(task.log).toMatch(/child tidied\n(.*\n)*Cancelled by a test.\n$/);
    expect(task.status.steps.map(({ state }) => state)).toEqual(["cancelled", "skipped"]);
  });

  test.concurrent("a script that ignores TERM gets KILL after the grace period, and ends only then", async () => {
    const sleep = uniqueSleep();
    const task = launch(`trap '' TERM; echo ready; ${sleep}`);
    await task.shows("ready");
    const killedAt = Date.now();
    master.kill(task);
    await task.ended();
    expect(task.outcome).toEqual({ state: "killed" });
    expect(task.status.end.at - killedAt).toBeGreaterThanOrEqual(GRACE_MS - 10);
    expect(commandsWith(sleep)).toEqual([]);
  });

  test.concurrent("a kill that follows the launch at once ends the task", async () => {
    const task = launch("sleep 300");
    master.kill(task);
    expect((await task.ended()).outcome).toEqual({ state: "killed" });
  });

  test.concurrent("a task that runs past its timeout is stopped, and its log says so", async () => {
    const task = await run("sleep 300", { timeoutMs: 3000 });
    expect(task.outcome).toEqual({ state: "failed", reason: "timed_out", message: "Timed out after 3s." });
    expect(task.log).toContain("Timed out after 3s.");
  });

  test.concurrent("a secret is masked in the log and in messages, and is on no command line", async () => {
    const secret = `first-${Math.random()}\nsecond line`;
    const slowly = `printf %s "$KEY" | od -An -v -to1 | tr ' ' '\\n' | while read o; do [ -z "$o" ] || printf "\\\\$o"; sleep 0.01; done`;
    const steps = [
      { name: "print", run: `${slowly}; echo; echo "$KEY" | tail -n 1; echo ready; ${gate()}` },
      { name: "the second line", run: "exit 1" },
    ];
    const task = launch("", { steps, secrets: { KEY: secret } });
    await task.shows("ready");
    expect(commandsWith(secret.split("\n")[0])).toEqual([]);
    openGate(workDir, task);
    await task.ended();
    expect(task.log).toBe("==> [1/2] print\n***\n***\nready\n==> [2/2] the ***\n");
    expect(task.outcome.message).toBe('Step "the ***" exited with code 1.');
  });

  test.concurrent("a workspace is removed whatever is in it, and what it links to is not", async () => {
    const deep = `(n=$(printf %0200d 0); for i in $(seq 30); do mkdir $n; mkdir t; mv $n t/; mv t deep$i; [ $i = 1 ] || mv deep$((i-1)) deep$i/$n/; done)`;
    const task = await run(`${deep}; ln -s "$OUTSIDE" link; mkdir -p a/b/c; touch a/b/c/d; chmod 000 a/b/c a/b a`, {
      env: { OUTSIDE: workDir },
    });
    expect(task.outcome).toEqual({ state: "succeeded" });
    await until(() => isGone(workDir, task));
    expect(existsSync(`${workDir}/agent.json`)).toBe(true);
  });

  test("of 200 MB with no newline the head and the tail are kept, and the rest takes no disk", async () => {
    const flood = "printf start; dd if=/dev/zero bs=1000000 count=200 2>/dev/null";
    const task = launch(`${flood}; touch flooded; ${gate()}; echo 'error: the end'; exit 2`, {
      logLimitBytes: 1 << 20,
    });
    await until(() => existsSync(taskFile(workDir, task, "workspace", "flooded")));
    await until(() => statSync(taskFile(workDir, task, "output")).blocks * 512 < 16 << 20);
    openGate(workDir, task);
    await task.ended();
    expect(task.length).toBeLessThanOrEqual(1 << 20);
    expect(task.log.replace(/\0+/g, "~")).toBe(
      "start~\n[evenkeel: 189.7 MiB of output left out, because a log may hold 1 MiB]\n~error: the end\n",
    );
  });
}
