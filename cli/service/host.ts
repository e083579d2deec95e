import { spawnSync } from "node:child_process";
import { chmodSync, existsSync, mkdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { dirname } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { codeOf } from "../../protocol/errors.ts";
import { Failure } from "../failure.ts";

/* The system's own tools for users, files and services. */

export type CommandLine = readonly [program: string, ...args: string[]];

function spawn([program, ...args]: CommandLine) {
  // Not every root shell has the administrator's programs on its PATH, and root's own directory is closed to others.
  const env = { PATH: `${process.env.PATH}:/usr/sbin:/sbin` };
  const result = spawnSync(program, args, { encoding: "utf8", env, cwd: "/" });
  if (codeOf(result.error) === "ENOENT") {
    throw new Failure("setup", `there is no ${program} here. Services are installed on Linux with systemd.`);
  }
  if (result.error) throw result.error;
  return result;
}

export const succeeds = (...line: CommandLine): boolean => spawn(line).status === 0;

export function execute(...line: CommandLine): string {
  const { status, stdout, stderr } = spawn(line);
  if (status !== 0) throw new Failure("failed", `${line.join(" ")} failed: ${stderr.trim()}`);
  return stdout.trim();
}

export function findUser(name: string): { uid: number; gid: number; groups: number[] } | undefined {
  const [, , uid, gid] = spawn(["getent", "passwd", name]).stdout.split(":");
  if (uid === undefined) return undefined;
  return { uid: Number(uid), gid: Number(gid), groups: execute("id", "-G", name).split(" ").map(Number) };
}

export const hasGroup = (name: string): boolean => succeeds("getent", "group", name);

export const succeedsAs = (user: string, ...line: readonly string[]): boolean =>
  succeeds("setpriv", `--reuid=${user}`, `--regid=${findUser(user)?.gid}`, "--init-groups", "--", ...line);

/** It is not while an image is being built. */
export const isSystemdRunning = (): boolean => existsSync("/run/systemd/system");

/**
 * Whether a new process outlives its start, where a wrong token or a port in use ends it. How long that takes depends
 * on the host's load, so only the time in which it is idle counts.
 */
export async function settles(pid: string): Promise<boolean> {
  const [sampleMs, enoughIdleMs, longestMs] = [100, 3000, 60_000];
  for (let idleMs = 0, totalMs = 0; idleMs < enoughIdleMs && totalMs < longestMs; totalMs += sampleMs) {
    await sleep(sampleMs);
    // Unreadable means gone.
    const status = await readFile(`/proc/${pid}/status`, "utf8").catch(() => undefined);
    if (status === undefined) return false;
    if (/^State:\s+S/m.test(status)) idleMs += sampleMs;
  }
  return true;
}

/** The file appears whole, and is never more open than `mode`. */
export function replaceFile(path: string, text: string, mode: number): void {
  const draft = `${path}.new`;
  mkdirSync(dirname(path), { recursive: true });
  rmSync(draft, { force: true });
  writeFileSync(draft, text, { mode, flush: true });
  chmodSync(draft, mode);
  renameSync(draft, path);
}
