// What an idle agent takes of a host's memory, and how long a command takes to answer.
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { busyboxImage } from "../test/support/docker.ts";
import { ADMIN_TOKEN, EVENKEEL, startFarm } from "../test/support/farm.ts";
import { median, ms, report, residentMB, round, timed } from "./report.ts";

const IDLE_MS = 20_000;
const SAMPLES = 31;

const farm = await startFarm();
const bareNode = spawn(process.execPath, ["--eval", "process.stdin.resume()"]);
try {
  const agent = await farm.addAgent({ runtimes: "docker,process" });
  const team = await farm.admin.team("bench", { allow: ["process"] });
  await team.run({ image: await busyboxImage(), run: "echo hello" });
  for (let i = 0; i < 20; i++) await team.run({ run: "echo hello" });
  await sleep(IDLE_MS);
  const [memory, bareMemory] = [residentMB(agent.child.pid), residentMB(bareNode.pid)];
  report({
    work: "Memory of an idle agent with both runtimes, after it has used them",
    figure: `${round(memory)} MB`,
    baseline: `bare node: ${round(bareMemory)} MB`,
    ratio: memory / bareMemory,
    target: "under 100 MB",
    met: memory < 100,
  });

  // Nothing is inherited, since variables such as NODE_EXTRA_CA_CERTS slow Node's own start, and flatter the ratio.
  const env = { EVENKEEL_URL: farm.url, EVENKEEL_TOKEN: ADMIN_TOKEN };
  const node = (...args: string[]) => timed(() => promisify(execFile)(process.execPath, args, { env }));
  const turns = [];
  for (let i = 0; i < SAMPLES; i++) turns.push([await node(EVENKEEL, "builds"), await node("--eval", "0")]);
  const [command, bare] = [0, 1].map((side) => median(turns.map((turn) => turn[side])));
  report({
    work: "`evenkeel builds`, listing 20",
    figure: ms(command),
    baseline: `bare node: ${ms(bare)}`,
    ratio: command / bare,
    target: "at most 3",
    met: command <= 3 * bare,
  });
} finally {
  bareNode.stdin.end();
  await Promise.all([once(bareNode, "exit"), farm.stop()]);
}
