import { execFile } from "node:child_process";
import { readdir, readFile } from "node:fs/promises";
import { promisify } from "node:util";
import { codeOf } from "../../../protocol/errors.ts";

const exec = promisify(execFile);
const hasProc = process.platform === "linux";

/** A negative id names a process group. */
export function signalProcess(id: number, signal: NodeJS.Signals): void {
  try {
    process.kill(id, signal);
  } catch (error) {
    if (codeOf(error) !== "ESRCH") throw error;
  }
}

/** Empty for a process that has ended, or is not ours to look at. */
const readProc = (pid: number, file: string): Promise<string> =>
  readFile(`/proc/${pid}/${file}`, "utf8").catch(() => "");

const listProcesses = async (): Promise<number[]> => (await readdir("/proc")).map(Number).filter(Number.isInteger);

const ps = async (...args: string[]): Promise<string> => (await exec("ps", ["-ww", ...args])).stdout;

/** Process ids are reused, so a task's shell is known by the script that it runs. */
export async function runsScript(pid: number, script: string): Promise<boolean> {
  if (hasProc) return (await readProc(pid, "cmdline")) === `/bin/sh\0${script}\0`;
  // ps fails when there is no such process.
  return (await ps("-o", "args=", "-p", String(pid)).catch(() => "")).trim() === `/bin/sh ${script}`;
}

/** The process group of the shell that runs a script. */
export async function findScriptGroup(script: string): Promise<number | undefined> {
  if (!hasProc) {
    const line = (await ps("-ax", "-o", "pgid=,args=")).split("\n").find((row) => row.endsWith(` /bin/sh ${script}`));
    return line === undefined ? undefined : Number.parseInt(line, 10);
  }
  for (const pid of await listProcesses()) {
    if (!(await runsScript(pid, script))) continue;
    const stat = await readProc(pid, "stat");
    const group = Number(stat.slice(stat.lastIndexOf(")")).split(" ")[3]);
    if (group > 1) return group;
  }
  return undefined;
}

/** The processes that were started with a variable, and its value in each. Only Linux tells. */
export async function processesWithVariable(name: string): Promise<{ pid: number; value: string }[]> {
  const found: { pid: number; value: string }[] = [];
  for (const pid of hasProc ? await listProcesses() : []) {
    const entry = (await readProc(pid, "environ")).split("\0").find((variable) => variable.startsWith(`${name}=`));
    if (entry) found.push({ pid, value: entry.slice(name.length + 1) });
  }
  return found;
}
