import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { constants, userInfo } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import type { TaskContext } from "../../task/stage.ts";
import type { Execution, Exit, Inspection, Runtime } from "../runtime.ts";
import { taskScript, taskVariables } from "../task-script.ts";
import { processInspection } from "./process-inspection.ts";
import { findScriptGroup, runsScript, signalProcess } from "./process-table.ts";
import type { Strays } from "./strays.ts";

const ADOPTED_POLL_MS = 100;

/** Runs a task on the host, as the agent's user, in a session and process group of its own. */
export class ProcessRuntime implements Runtime {
  readonly #strays: Strays;
  readonly #env = hostVariables();

  constructor(strays: Strays) {
    this.#strays = strays;
  }

  async prepare(): Promise<void> {}

  async start({ spec, directory }: TaskContext): Promise<Execution> {
    const { script, output, progress, workspace } = directory;
    writeFileSync(script, taskScript(spec, { output, progress, env: taskVariables(spec, workspace), everyone: "0" }));
    const shell = spawn("/bin/sh", [script], { cwd: workspace, env: this.#env, detached: true, stdio: "ignore" });
    const exit = new Promise<Exit>((resolve) => {
      shell.once("exit", (code, signal) => {
        resolve({ kind: "exited", code: signal ? 128 + constants.signals[signal] : (code ?? 0) });
      });
    });
    await once(shell, "spawn");
    if (shell.pid === undefined) throw new Error("its shell has no process id.");
    return this.#execution(spec.id, shell.pid, exit, () => shell.unref());
  }

  async adopt({ spec, directory }: TaskContext): Promise<Execution | undefined> {
    const group = await findScriptGroup(directory.script);
    if (group === undefined) return undefined;
    let watching = true;
    // Only its parent can wait for a process.
    const poll = async (): Promise<Exit> => {
      while (await runsScript(group, directory.script)) {
        await sleep(ADOPTED_POLL_MS);
        if (!watching) return new Promise(() => undefined);
      }
      return { kind: "lost", why: "The task's processes were killed from outside." };
    };
    return this.#execution(spec.id, group, poll(), () => {
      watching = false;
    });
  }

  inspect({ spec, directory: { workspace } }: TaskContext): Inspection {
    return processInspection(workspace, taskVariables(spec, workspace, this.#env));
  }

  async reclaimWorkspace(): Promise<void> {}

  async release(): Promise<void> {
    this.#strays.sweepSoon();
  }

  #execution(task: string, group: number, shellExit: Promise<Exit>, detach: () => void): Execution {
    let signalled = false;
    let over = false;
    const exited = shellExit.then(async (exit) => {
      over = true;
      try {
        signalProcess(-group, "SIGKILL");
      } catch {
        // What is left belongs to another user, through sudo perhaps, and is out of the agent's reach.
      }
      if (signalled) await this.#strays.sweep(task);
      return exit;
    });
    const signal = async (name: NodeJS.Signals) => {
      signalled = true;
      if (!over) signalProcess(-group, name);
    };
    return { exited, signal, detach };
  }
}

/** All that a task gets from the host. PATH is the one thing taken from the agent's environment: it finds the tools. */
function hostVariables(): Record<string, string> {
  const PATH = process.env.PATH ?? "/usr/local/bin:/usr/bin:/bin";
  try {
    const { username, homedir } = userInfo();
    return { PATH, HOME: homedir, USER: username, LOGNAME: username };
  } catch {
    // The agent's user id has no account, as is common in containers.
    return { PATH };
  }
}
