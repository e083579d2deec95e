import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";

export const SLOTS = 16;

/** Something that runs one shell command, the same every time, on 16 slots. */
export interface Contender {
  /** Resolves once the jobs are handed over. */
  submit(count: number): Promise<unknown>;
  /** Resolves once no job is left. */
  drained(): Promise<unknown>;
  stop(): Promise<unknown>;
}

export function daemon(command: string, args: string[], options = {}): ChildProcess {
  return spawn(command, args, { stdio: "ignore", ...options });
}

export async function stopAll(...children: ChildProcess[]): Promise<void> {
  const running = children.filter((child) => child.exitCode === null && child.signalCode === null);
  await Promise.all(running.map((child) => child.kill("SIGKILL") && once(child, "exit")));
}
