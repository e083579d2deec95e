import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { JOIN_TOKEN, Program } from "../support/farm.ts";
import { tempDir } from "../support/temp-dir.ts";
import type { ScriptedMaster } from "./scripted-master.ts";

/** The built command as an agent of a scripted master. Resolves once it is linked. */
export async function spawnAgent(master: ScriptedMaster, runtimes: string, { args = [], env = {} } = {}) {
  const workDir = tempDir("agent");
  const flags = ["--master", master.url, "--name", "agent", "--work-dir", workDir, "--runtimes", runtimes];
  const agent = new Program(["agent", ...flags, ...args], { env: { EVENKEEL_JOIN_TOKEN: JOIN_TOKEN, ...env } });
  await agent.ready(async () => master.socket);
  return Object.assign(agent, { workDir });
}

export const taskFile = (workDir: string, task: { id: string }, ...path: string[]) =>
  join(workDir, "tasks", task.id, ...path);

/** A line of script that waits until the test opens the gate. */
export const gate = (name = "go") => `until [ -e ${name} ]; do sleep 0.05; done`;

export const openGate = (workDir: string, task: { id: string }, name = "go") =>
  writeFileSync(taskFile(workDir, task, "workspace", name), "");

export const stepsHaveEnded = (workDir: string, task: { id: string }) =>
  /^end /m.test(readFileSync(taskFile(workDir, task, "progress"), "utf8"));

export const isGone = (workDir: string, task: { id: string }) => !existsSync(taskFile(workDir, task));

/** The command lines on this host, containers' included, that hold some text. */
export function commandsWith(text: string) {
  const commands = readdirSync("/proc").map((pid) => {
    try {
      return /^\d+$/.test(pid) ? readFileSync(`/proc/${pid}/cmdline`, "utf8").replaceAll("\0", " ") : "";
    } catch {
      // It ended meanwhile.
      return "";
    }
  });
  return commands.filter((command) => command.includes(text));
}

/** A command that runs for long, and that no other process on the host has in its command line. */
export const uniqueSleep = () => `sleep ${300 + Math.random()}`;
