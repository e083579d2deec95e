import { type ChildProcessByStdio, spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { readdirSync, renameSync, rmSync } from "node:fs";
import { constants } from "node:os";
import { dirname, join } from "node:path";
import type { Readable, Writable } from "node:stream";
import type { TaskDirectory } from "../../task/task-directory.ts";
import {
  findGroup,
  hasLastArguments,
  killGroup,
  lastProcessId,
  mayHaveJoined,
  signalProcess,
} from "./process-table.ts";

/**
 * One shell sources each task's script, and another copies what that prints from a named pipe to the task's output. As
 * both are already there, a task forks neither. The runner says a line when it is ready, and again after each task whose
 * pipe it has read to the end. Its input ends when the agent goes, however that happens: it then finishes its task, and
 * leaves nothing running. `$0` is its name, and `$1` the directory of all tasks.
 *
 * A script catches signals, and one that is caught would end the wait for the next task, so they are ignored again.
 */
const PROGRAM = `trap '' TERM INT HUP
command -v cat >/dev/null && mkfifo -m 600 "$0" && cd / || exit
while read -r task; do
  echo "$task"
  . "$1/$task/script" </dev/null >"$1/$task/$0" 2>&1
  trap '' TERM INT HUP
  cd / && echo
done | {
  trap '' PIPE
  while echo; read -r task; do
    cat <"$1/$task/$0" >>"$1/$task/output"
    copied=$?
    [ $copied != 1 ] || echo unwritable >>"$1/$task/progress"
    read -r _ && [ $copied = 0 ] || break
  done
  kill -KILL 0
}`;

const PREFIX = "evenkeel-runner-";

/** After a longer task, a new runner is a small price, and process ids may have come full circle. */
const LONGEST_TASK_BEFORE_REUSE_MS = 1000;

export interface RunnerSetting {
  readonly env: Readonly<Record<string, string>>;
  /** Holds the tasks' directories. */
  readonly tasks: string;
  /** Holds the pipes of runners that have no task. */
  readonly pipes: string;
}

/** The runner that an earlier run of the agent gave a task to, if it is still there. */
export async function findRunner({ root }: TaskDirectory): Promise<FoundRunner | undefined> {
  const name = readdirSync(root).find((entry) => entry.startsWith(PREFIX));
  if (name === undefined) return undefined;
  // A copy of the work directory has the name too, but not the path.
  const words = [name, dirname(root)];
  const group = await findGroup(words);
  if (group !== undefined) return { group, isAlive: () => hasLastArguments(group, words) };
  // The task may start over, and must then name its new runner only.
  rmSync(join(root, name));
  return undefined;
}

interface FoundRunner {
  readonly group: number;
  isAlive(): Promise<boolean>;
}

type Shell = ChildProcessByStdio<Writable, Readable, null>;

/**
 * A session and process group in which one task at a time runs. To make one costs more than all the rest of a short task,
 * so it is used again if its task is certain to have left no process in it, and is killed whole if not.
 *
 * Its pipe bears its name, and is in a task's directory for just as long as the runner is that task's.
 */
export class Runner {
  readonly #name: string;
  readonly #shell: Shell;
  readonly #group: number;
  readonly #idlePipe: string;
  #usable = true;
  #busy = false;

  private constructor(name: string, shell: Shell, group: number, pipes: string) {
    this.#name = name;
    this.#shell = shell;
    this.#group = group;
    this.#idlePipe = join(pipes, name);
    shell.once("exit", () => {
      this.#usable = false;
      killGroup(group);
    });
    // A write fails only if the shell has died, which its exit reports.
    shell.stdin.on("error", () => undefined);
  }

  static async start({ env, tasks, pipes }: RunnerSetting): Promise<Runner> {
    const name = PREFIX + randomUUID();
    const args = ["-c", PROGRAM, name, tasks];
    const shell = spawn("/bin/sh", args, { cwd: pipes, env, detached: true, stdio: ["pipe", "pipe", "ignore"] });
    await once(shell, "spawn");
    if (shell.pid === undefined) throw new Error("its shell has no process id.");
    const runner = new Runner(name, shell, shell.pid, pipes);
    if ((await runner.#answer()) === "ready") return runner;
    runner.dismiss();
    throw new Error(`its shell ended at once. The host must have cat and mkfifo, and room in ${pipes}.`);
  }

  get usable(): boolean {
    return this.#usable && !this.#busy;
  }

  /** Throws if the task cannot be handed over. Gives the code with which the runner ended, if it did not outlast the task. */
  run(task: string, { root }: TaskDirectory): Promise<number | undefined> {
    renameSync(this.#idlePipe, join(root, this.#name));
    const before = lastProcessId();
    const startedAt = performance.now();
    this.#busy = true;
    this.#shell.stdin.write(`${task}\n`);
    return this.#answer().then((answer) => {
      this.#busy = false;
      if (answer !== "ready") return answer;
      const brief = performance.now() - startedAt < LONGEST_TASK_BEFORE_REUSE_MS;
      this.#usable &&= brief && !mayHaveJoined(this.#group, before);
      if (!this.#usable) killGroup(this.#group);
      return undefined;
    });
  }

  signal(signal: NodeJS.Signals): void {
    this.#usable = false;
    signalProcess(-this.#group, signal);
  }

  /** Takes the runner back from a task that has ended. */
  leave({ root }: TaskDirectory): void {
    try {
      renameSync(join(root, this.#name), this.#idlePipe);
    } catch {
      // The task never got the pipe, or has removed it.
      this.#usable = false;
    }
  }

  /** It exits as soon as it has no task to finish. */
  dismiss(): void {
    this.#usable = false;
    this.#shell.stdin.destroy();
    this.#shell.stdout.destroy();
    this.#shell.unref();
    rmSync(this.#idlePipe, { force: true });
  }

  /** Its next line, or else its exit code. */
  #answer(): Promise<"ready" | number> {
    const shell = this.#shell;
    return new Promise((resolve) => {
      const onLine = () => {
        shell.off("exit", onExit);
        resolve("ready");
      };
      const onExit = (code: number | null, signal: NodeJS.Signals | null) =>
        resolve(signal ? 128 + constants.signals[signal] : (code ?? 0));
      shell.once("exit", onExit).stdout.once("data", onLine);
    });
  }
}
