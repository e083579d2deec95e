import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { until } from "../support/eventually.ts";
import { ADMIN_TOKEN, type Farm, startFarm } from "../support/farm.ts";
import { startTestMaster } from "../support/master.ts";
import { tempDir } from "../support/temp-dir.ts";
import { startCommand } from "./command.ts";

let farm: Farm;

beforeAll(async () => {
  farm = await startFarm({ args: ["--default-team", "web"] });
  await farm.addAgent({ resources: "cpus:16;mem:16384" });
});
afterAll(() => farm.stop());

const start = (args, options = {}) =>
  startCommand(args, { ...options, env: { EVENKEEL_URL: farm.url, EVENKEEL_TOKEN: ADMIN_TOKEN, ...options.env } });
const evenkeel = (args, options = {}) => start(args, options).result;
const idIn = (output: string) => /build (\w+) submitted/.exec(output)[1];

function directoryOf(files: Record<string, string>) {
  const directory = tempDir("project");
  for (const [name, text] of Object.entries(files)) writeFileSync(join(directory, name), text);
  return directory;
}

describe.concurrent("run", () => {
  test("prints the log and nothing else, and exits with the build's code", async () => {
    const { code, stdout, stderr } = await evenkeel([
      "run",
      "-e",
      "WHO=a=b",
      "--",
      "sh",
      "-c",
      'echo "$0 $WHO"; exit 7',
      "two  words",
    ]);
    expect({ code, stdout }).toEqual({ code: 7, stdout: "two  words a=b\n" });
    expect(stderr).toMatch(/failed after .* on agent-1/);
  });

  test("with --json prints the record, and the log beside it", async () => {
    const { code, stdout, stderr } = await evenkeel(["run", "--json", "--", "echo $((6 * 7))"]);
    expect(JSON.parse(stdout)).toMatchObject({ state: "succeeded" });
    expect({ code, stderr }).toEqual({ code: 0, stderr: expect.stringContaining("\n42\n") });
  });

  test("says what it waits for, as `why` does, and Ctrl-C takes the build off the queue", async () => {
    const run = start(["run", "--constraint", "os=plan9", "--", "true"]);
    await run.shows("os=plan9");
    const id = idIn(run.output);
    expect((await evenkeel(["why", id])).stdout).toMatch(/is waiting \(no_matching_agent\): .*os=plan9/);
    expect(await run.stop("SIGINT")).toBe(130);
    expect((await farm.admin.build(id)).state).toBe("cancelled");
  });

  test("on TERM cancels a running build, and shows its last words", async () => {
    const run = start(["run", "--", "trap 'echo tidied; exit 1' TERM; echo begun; sleep 600 & wait"]);
    await run.shows("begun\n");
    expect(await run.stop("SIGTERM")).toBe(143);
    expect((await run.result).stdout).toContain("tidied");
    expect((await farm.admin.build(idIn(run.output))).state).toBe("cancelled");
  });

  test("cancels its build when nobody reads its output any more", async () => {
    const run = start(["run", "--", "for i in $(seq 600); do echo line; sleep 0.2; done"]);
    await run.shows("line\n");
    run.child.stdout.destroy();
    run.child.stderr.destroy();
    expect(await run.exited).toBe(141);
    expect((await farm.admin.build(idIn(run.output))).state).toBe("cancelled");
  });

  test("beside an evenkeel.yml sends the directory, and `show` has the steps and failed tests", async () => {
    const cwd = directoryOf({
      "evenkeel.yml":
        "source: {git: 'http://127.0.0.1:1/unused.git'}\nreports: [junit.xml]\nsteps:\n- {name: list, run: ls}\n- {name: check, run: exit 2}\n- {name: pack, run: ls}\n",
      ".gitignore": "private.txt\n",
      "private.txt": "",
      "junit.xml":
        '<testsuite name="sums"><testcase name="adds"/><testcase name="carries"><failure message="9 is not 10"/></testcase></testsuite>',
    });
    const { code, stdout, stderr } = await evenkeel(["run"], { cwd });
    expect(code).toBe(2);
    expect(stdout).toContain("junit.xml");
    expect(stdout).not.toContain("private.txt");
    const shown = (await evenkeel(["show", idIn(stderr)])).stdout;
    expect(shown).toMatch(/^1 +agent-1 +failed/m);
    expect(shown).toMatch(/^list +succeeded.*\ncheck +failed +2.*\npack +skipped/m);
    for (const output of [shown, stderr])
      expect(output).toMatch(/1 passed, 1 failed, 0 skipped\n.*carries\n +9 is not 10/);
  });

  test("follows a build onto its next attempt", async (t) => {
    const master = await startTestMaster({ defaultTeam: "web" });
    t.onTestFinished(() => master.stop());
    const lost = { state: "failed", reason: "start_failed", fault: "host", message: "The disk broke." };
    await master.addAgent({
      onLaunch: (task) =>
        task.spec.id.endsWith("-1") ? task.run().write("one\n").end(lost) : task.run().write("two\n").end(),
    });
    const env = { EVENKEEL_URL: master.url, EVENKEEL_TOKEN: master.admin.token };
    const { code, stdout, stderr } = await evenkeel(["run", "--", "true"], { env });
    expect({ code, stdout }).toEqual({ code: 0, stdout: "one\ntwo\n" });
    expect(stderr).toMatch(/attempt 1 on agent-1 ended: .*The disk broke/);
    // A build has EVENKEEL_ATTEMPT set, and that must not choose the attempt.
    expect((await evenkeel(["logs", idIn(stderr)], { env: { ...env, EVENKEEL_ATTEMPT: "1" } })).stdout).toBe("two\n");
    expect((await evenkeel(["logs", idIn(stderr), "--attempt", "1"], { env })).stdout).toBe("one\n");
  });
});

describe.concurrent("submit", () => {
  test("lays flags and a command over the file", async () => {
    const input = "steps: [{run: old}]\nenv: {A: a, B: b}\nresources: {mem: 64}\n";
    const { stdout } = await evenkeel(["submit", "-f", "-", "--cpus", "0.5", "-e", "B=c", "--", "true"], { input });
    const { spec } = await farm.admin.build(stdout.trim());
    expect(spec).toMatchObject({ run: "true", env: { A: "a", B: "c" }, resources: { cpus: 0.5, mem: 64 } });
  });

  test("puts the file and line before what the master objects to", async () => {
    const cwd = directoryOf({ "build.yml": "run: make\nsecrets:\n  - MISSING\n" });
    expect(await evenkeel(["submit", "build.yml"], { cwd })).toMatchObject({
      code: 65,
      stderr: expect.stringContaining("build.yml:3: secrets[0]: "),
    });
  });

  test("makes a build that can be listed, cancelled and retried", async () => {
    const id = (await evenkeel(["submit", "--name", "never fits", "--cpus", "99", "--", "true"])).stdout.trim();
    expect((await evenkeel(["builds", "--name", "never"])).stdout).toMatch(
      new RegExp(`^ID .*\n${id} +web +queued +too_large .* never fits\n$`),
    );
    expect(await evenkeel(["cancel", "unknown", id])).toMatchObject({
      code: 66,
      stdout: `Build ${id} was cancelled.\n`,
    });
    expect(JSON.parse((await evenkeel(["retry", id, "--json"])).stdout)).toMatchObject({
      retryOf: id,
      state: "queued",
    });
  });

  test("makes a build whose log can be read from anywhere in it", async () => {
    const { id } = await farm.admin.run({ run: "printf 0123456789" });
    expect((await evenkeel(["logs", id, "--offset", "4"])).stdout).toBe("456789");
    expect(JSON.parse((await evenkeel(["logs", id, "--tail-bytes", "2", "--json"])).stdout)).toEqual({
      attempt: 1,
      text: "89",
    });
  });
});

test("run and logs -f ride through a master that is killed, and print each byte once", async () => {
  const gate = join(tempDir("gate"), "open");
  const run = start(["run", "--", `echo before; until [ -e ${gate} ]; do sleep 0.1; done; echo after; exit 5`]);
  await run.shows("before\n");
  const logs = start(["logs", "-f", idIn(run.output)]);
  await logs.shows("before\n");
  await farm.master.stop("SIGKILL");
  await until(() => [run, logs].every(({ output }) => output.includes("Still trying")));
  writeFileSync(gate, "");
  farm.master.start();
  expect(await run.result).toMatchObject({ code: 5, stdout: "before\nafter\n" });
  expect(await logs.result).toMatchObject({ code: 0, stdout: "before\nafter\n" });
});
