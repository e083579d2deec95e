import { execFileSync } from "node:child_process";
import { chownSync, existsSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { startEngine } from "../../scripts/private-engine.js";
import { busyboxImage, deriveImage, docker } from "../support/docker.ts";
import { eventually, until } from "../support/eventually.ts";
import { JOIN_TOKEN, Program } from "../support/farm.ts";
import { needs } from "../support/needs.ts";
import { evenkeelAsNobody, NOBODY } from "../support/nobody.ts";
import { tempDir } from "../support/temp-dir.ts";
import { gate, isGone, openGate, spawnAgent } from "./host.ts";
import { ScriptedMaster } from "./scripted-master.ts";

needs("docker", "sandbox")("an agent that is not root", () => {
  const workDir = tempDir("agent");
  const lockedTree = "id -u; mkdir -p a/b/c; touch a/b/c/d; chmod 000 a/b/c a/b a .";
  let master: ScriptedMaster;
  let agent;

  beforeAll(async () => {
    master = await ScriptedMaster.start();
    chownSync(workDir, NOBODY, NOBODY);
    const args = ["agent", "--master", master.url, "--work-dir", workDir, "--runtimes", "docker,process"];
    agent = new Program(args, { env: { EVENKEEL_JOIN_TOKEN: JOIN_TOKEN } }, evenkeelAsNobody());
    await master.linked();
  });

  afterAll(async () => {
    await agent.stop();
    await master.stop();
  });

  test.concurrent.for([
    ["its own user", NOBODY, async () => undefined],
    ["root in a container", 0, busyboxImage],
    ["a third user in a container", 1234, () => deriveImage("USER 1234")],
  ])("removes nested directories of mode 000 left by %s", async ([, uid, image]) => {
    const script = uid === 1234 ? lockedTree.slice(0, -2) : lockedTree;
    const task = await master.run(script, { image: await image() });
    expect([task.outcome.state, task.log]).toEqual(["succeeded", `${uid}\n`]);
    await until(() => isGone(workDir, task));
  });

  test.concurrent("takes a container's private files into a cache, and hands them to another user", async () => {
    const caches = [{ key: "private", path: "kept" }];
    await master.run("umask 077; mkdir kept; echo one >kept/file", { image: await busyboxImage(), caches });
    const task = await master.run("echo two >>kept/file; cat kept/file", {
      image: await deriveImage("USER 1234"),
      caches,
    });
    expect(task.outcome).toEqual({ state: "succeeded" });
    expect(task.log).toContain("one\ntwo\n");
  });

  test.concurrent("kills a task that runs as root", async () => {
    const task = master.launch("echo ready; sleep 300", { image: await busyboxImage() });
    await task.shows("ready");
    master.kill(task);
    expect((await task.ended()).outcome).toEqual({ state: "killed" });
  });
});

needs("docker", "sandbox")("an engine that restarts", () => {
  test.concurrent.for([
    { flags: [], outcome: { reason: "agent_lost", fault: "host" }, does: "loses its tasks, and the agent says so" },
    { flags: ["--live-restore"], outcome: { reason: "exit_code", exitCode: 5 }, does: "with live restore loses none" },
  ])("$does", async ({ flags, outcome }, { onTestFinished }) => {
    // An engine of this test's own, on a bridge of its own, leaves the run's engine and its firewall alone.
    const bridge = `restarts${flags.length}`;
    execFileSync("ip", ["link", "add", bridge, "type", "bridge"]);
    execFileSync("ip", ["address", "add", `198.18.${flags.length}.1/24`, "dev", bridge]);
    const directory = tempDir("e");
    const start = () => startEngine(directory, [`--bridge=${bridge}`, "--iptables=false", ...flags]);
    let engine = await start();
    const host = `unix://${engine.socketPath}`;
    const image = await busyboxImage();
    await docker("save", "--output", join(directory, "image.tar"), image);
    await docker("--host", host, "load", "--input", join(directory, "image.tar"));
    const master = await ScriptedMaster.start();
    const agent = await spawnAgent(master, "docker", { env: { DOCKER_HOST: host } });
    onTestFinished(async () => {
      await agent.stop();
      await Promise.all([master.stop(), engine.stop()]);
    });

    const task = master.launch(`trap 'exit 0' TERM; echo ready; ${gate()}; exit 5`, { image });
    await task.shows("ready");
    await engine.stop();
    await until(() => master.condition.unhealthy);
    engine = await start();
    await until(() => master.condition.capabilities.includes("docker"));
    if (outcome.exitCode) openGate(agent.workDir, task);
    expect((await task.ended()).outcome).toMatchObject(outcome);
    await eventually(async () => expect(await docker("--host", host, "ps", "--all", "--quiet")).toBe(""));
  });
});

needs("sandbox")("a full disk", () => {
  test("fails tasks as the host's fault, and the agent carries on once there is room", async () => {
    const workDir = tempDir("agent");
    execFileSync("mount", ["-t", "tmpfs", "-o", "size=1m", "tmpfs", workDir]);
    const master = await ScriptedMaster.start();
    const agent = await master.startAgent({ workDir });
    onTestFinished(async () => {
      await agent.stop();
      await master.stop();
      execFileSync("umount", ["--lazy", workDir]);
    });
    await agent.connected;

    const flooding = await master.run("head -c 5000000 /dev/zero");
    expect(flooding.outcome).toMatchObject({
      reason: "agent_lost",
      message: expect.stringContaining("disk may be full"),
    });
    await until(() => isGone(workDir, flooding));
    const filler = join(workDir, "filler");
    expect(() => writeFileSync(filler, Buffer.alloc(2 << 20))).toThrow("ENOSPC");
    const mark = join(tempDir(), "mark");
    const unwritten = await master.run(`touch ${mark}`);
    expect(unwritten.outcome).toMatchObject({ reason: "start_failed", fault: "host" });
    expect(existsSync(mark)).toBe(false);
    rmSync(filler);
    expect((await master.run("echo room")).log).toBe("room\n");
  });
});
