import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { advanceSteps, closeSteps } from "../../agent/task/progress.ts";
import { deriveImage } from "../support/docker.ts";
import { until } from "../support/eventually.ts";
import { needs } from "../support/needs.ts";
import { tempDir } from "../support/temp-dir.ts";
import { gate, openGate, spawnAgent, taskFile } from "./host.ts";
import { ScriptedMaster } from "./scripted-master.ts";

const TERM = 1n << 14n;

/** Stand-ins for the script's own tools, which hold it at the moments when TERM could come at a bad time. */
const heldTools = (mark: string) => ({
  cat: `#!/bin/sh\n${gate(mark)}; echo held; exec /bin/cat`,
  date: "#!/bin/sh\n: >between; exec sleep 300",
});

/** BusyBox's shell can prefer its own tools to those in PATH. */
const ALIASING_SHELL = `#!/bin/ash
[ "$1" != -ec ] || exec /bin/ash "$@"
alias cat=/held/cat date=/held/date
. "$1"`;

describe("TERM in the process runtime", () => races("process"));
needs("docker")("TERM in the docker runtime", () => races("docker"));

function races(runtime: "process" | "docker") {
  const tools = tempDir("bin");
  const mark = runtime === "docker" ? "/termed" : join(tools, "termed");
  let master: ScriptedMaster;
  let agent;
  let image: string | undefined;

  beforeAll(async () => {
    const files = heldTools(mark);
    for (const [name, script] of Object.entries(files)) writeFileSync(join(tools, name), script, { mode: 0o755 });
    const install = "COPY cat date sh /held/\nRUN mv /held/sh /bin/sh";
    if (runtime === "docker") image = await deriveImage(install, { files: { ...files, sh: ALIASING_SHELL } });
    master = await ScriptedMaster.start();
    agent = await spawnAgent(master, runtime, { env: { PATH: `${tools}:${process.env.PATH}` } });
  });

  afterAll(async () => {
    await agent.stop();
    await master.stop();
  });

  test("steps that end, and send TERM, before anything has read their output lose none of it", async () => {
    const witness = `(trap 'touch ${mark}; exit' TERM; touch armed; ${gate("never")}) >/dev/null 2>&1 &`;
    const ignored = "read -r _ _ _ top _ </proc/$PPID/stat; grep -h SigIgn /proc/$top/status /proc/$$/status";
    const task = master.launch(`${witness} ${gate()}; ${ignored}`, { image });
    await until(() => existsSync(taskFile(agent.workDir, task, "workspace", "armed")));
    // The agent would give the held reader only two seconds.
    agent.signal("SIGSTOP");
    openGate(agent.workDir, task);
    const copied = () => readFileSync(taskFile(agent.workDir, task, "output"), "utf8").match(/SigIgn/g)?.length === 2;
    await until(copied).finally(() => agent.signal("SIGCONT"));
    expect((await task.ended()).outcome).toEqual({ state: "succeeded" });
    expect(task.log).toMatch(/^held\n/);
    // Were the reader to ignore TERM only by its own doing, there would be a moment after its fork when it did not.
    const [atTheFork, inTheStep] = task.log.match(/[0-9a-f]{16}/g).map((mask) => (BigInt(`0x${mask}`) & TERM) !== 0n);
    expect({ atTheFork, inTheStep }).toEqual({ atTheFork: true, inTheStep: false });
  });

  test("a kill between two steps begins no further step, which is then shown as skipped", async () => {
    const task = master.launch([`touch ${mark}`, "echo too late"], { image });
    await until(() => task.log.includes("[1/2]") && existsSync(taskFile(agent.workDir, task, "workspace", "between")));
    master.kill(task);
    await task.ended();
    expect(task.outcome).toEqual({ state: "killed" });
    expect(task.log).not.toMatch(/2\/2|too late/);
    expect(task.status.steps[1]).toEqual({ name: "step 2", state: "skipped" });
  });
}

test("a stopped script that is seen after one step, and before its end, is not taken to have begun the next", () => {
  const steps = [
    { name: "one", state: "running", startedAt: 1 },
    { name: "two", state: "pending" },
  ] as const;
  const seen = advanceSteps(steps, { begun: true, steps: [{ exitCode: 0, at: 2 }] }, { since: 1, stopping: true });
  expect(closeSteps(seen, 3, true)[1]).toEqual({ name: "two", state: "skipped" });
});
