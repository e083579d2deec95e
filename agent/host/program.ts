import { spawn } from "node:child_process";
import { once } from "node:events";
import { hasCode } from "../../protocol/errors.ts";

const MOST_OUTPUT_BYTES = 16 * 2 ** 20;
const KEPT_ERROR_CHARACTERS = 8192;

/** The program ran and failed. The message is the end of what it wrote to stderr. */
export class ProgramError extends Error {}

export interface Invocation {
  readonly cwd?: string;
  /** Besides PATH, which is all that it inherits. */
  readonly env?: Readonly<Record<string, string>>;
  readonly signal?: AbortSignal;
  /** Stop it when it has written nothing for this long. */
  readonly stallMs?: number;
  readonly onStderr?: (text: string) => void;
}

/** Runs one of the host's programs, with no terminal, and gives its output. Stopping it stops its children too. */
export async function runProgram(program: string, args: readonly string[], how: Invocation = {}): Promise<string> {
  how.signal?.throwIfAborted();
  const env = { PATH: process.env.PATH, LC_ALL: "C", ...how.env };
  const child = spawn(program, args, { cwd: how.cwd, env, stdio: ["ignore", "pipe", "pipe"], detached: true });
  let stoppedFor: string | undefined;
  const stop = (reason: string) => {
    stoppedFor ??= reason;
    try {
      if (child.pid !== undefined) process.kill(-child.pid, "SIGKILL");
    } catch (error) {
      if (!hasCode(error, "ESRCH", "EPERM")) throw error;
    }
  };
  const onAbort = () => stop("aborted");
  const { stallMs } = how;
  const stall = stallMs ? setTimeout(() => stop(`${program} stalled for ${stallMs / 1000} s`), stallMs) : undefined;

  const output: Buffer[] = [];
  let outputBytes = 0;
  let errors = "";
  child.stdout.on("data", (chunk: Buffer) => {
    outputBytes += chunk.length;
    if (outputBytes > MOST_OUTPUT_BYTES) stop(`${program} wrote more than 16 MiB`);
    else output.push(chunk);
  });
  child.stderr.setEncoding("utf8").on("data", (text: string) => {
    stall?.refresh();
    errors = (errors + text).slice(-KEPT_ERROR_CHARACTERS);
    how.onStderr?.(text);
  });

  how.signal?.addEventListener("abort", onAbort);
  try {
    const [code, signal] = await once(child, "close");
    how.signal?.throwIfAborted();
    if (stoppedFor === undefined && code === 0) return Buffer.concat(output).toString();
    throw new ProgramError(stoppedFor ?? (errors.trim() || `${program} ended with ${signal ?? `code ${code}`}`));
  } finally {
    clearTimeout(stall);
    how.signal?.removeEventListener("abort", onAbort);
  }
}
