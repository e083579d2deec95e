import { execFile } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { readdir, readFile } from "node:fs/promises";
import { promisify } from "node:util";
import { codeOf } from "../../../protocol/errors.ts";

const exec = promisify(execFile);
const hasProc = process.platform === "linux";

/** To look at more processes than this costs more than to start a shell. */
const MOST_EXAMINED = 256;

/** A negative id names a process group. */
export function signalProcess(id: number, signal: NodeJS.Signals): void {
  try {
    process.kill(id, signal);
  } catch (error) {
    if (codeOf(error) !== "ESRCH") throw error;
  }
}

export function killGroup(group: number): void {
  try {
    signalProcess(-group, "SIGKILL");
  } catch {
    // What is left belongs to another user, through sudo perhaps, and is out of the agent's reach.
  }
}

/** Empty for a process that has ended, or is not ours to look at. */
const readProc = (pid: number, file: string): Promise<string> =>
  readFile(`/proc/${pid}/${file}`, "utf8").catch(() => "");

/** The kernel makes these files up on the spot, so that reading one waits for nothing. */
function readProcNow(path: string): string {
  try {
    return existsSync(path) ? readFileSync(path, "utf8") : "";
  } catch {
    // It ended meanwhile.
    return "";
  }
}

function parseStat(stat: string): { group: number; session: number } {
  const [, , , group, session] = stat.slice(stat.lastIndexOf(")")).split(" ", 5);
  return { group: Number(group), session: Number(session) };
}

const listProcesses = async (): Promise<number[]> => (await readdir("/proc")).map(Number).filter(Number.isInteger);

const ps = async (...args: string[]): Promise<string> => (await exec("ps", ["-ww", ...args])).stdout;

/** Process ids are reused, so a process is known by how its command line ends. */
export async function hasLastArguments(pid: number, words: readonly string[]): Promise<boolean> {
  if (hasProc) return (await readProc(pid, "cmdline")).endsWith(`\0${words.join("\0")}\0`);
  // ps fails when there is no such process.
  return (await ps("-o", "args=", "-p", String(pid)).catch(() => "")).trimEnd().endsWith(` ${words.join(" ")}`);
}

export async function findGroup(lastArguments: readonly string[]): Promise<number | undefined> {
  if (!hasProc) {
    const rows = (await ps("-ax", "-o", "pgid=,args=")).split("\n");
    const row = rows.find((line) => line.endsWith(` ${lastArguments.join(" ")}`));
    return row === undefined ? undefined : Number.parseInt(row, 10);
  }
  for (const pid of await listProcesses()) {
    if (!(await hasLastArguments(pid, lastArguments))) continue;
    const { group } = parseStat(await readProc(pid, "stat"));
    if (group > 1) return group;
  }
  return undefined;
}

/** The id that was last given to a process. Only Linux tells, and it gives them out in order. */
export const lastProcessId = (): number | undefined => Number(readProcNow("/proc/sys/kernel/ns_last_pid")) || undefined;

/**
 * False only if it is certain that no process made after the one numbered `since` is in the session. A process can fork
 * and exit just before it is looked at, so the search goes on until there is no id that it has not tried.
 */
export function mayHaveJoined(session: number, since: number | undefined): boolean {
  if (since === undefined) return true;
  for (let examined = since; ; ) {
    const last = lastProcessId();
    if (last === undefined || last < examined || last > since + MOST_EXAMINED) return true;
    if (last === examined) return false;
    while (examined < last) if (parseStat(readProcNow(`/proc/${++examined}/stat`)).session === session) return true;
  }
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
