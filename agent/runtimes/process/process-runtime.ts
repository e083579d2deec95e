import { writeFileSync } from "node:fs";
import { userInfo } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import type { TaskContext } from "../../task/stage.ts";
import type { Execution, Exit, Inspection, Runtime } from "../runtime.ts";
import { stepsScript, taskVariables } from "../task-script.ts";
import { processInspection } from "./process-inspection.ts";
import { killGroup, signalProcess } from "./process-table.ts";
import { findRunner, type Runner, type RunnerSetting } from "./runner.ts";
import { RunnerPool } from "./runner-pool.ts";
import type { Strays } from "./strays.ts";

const ADOPTED_POLL_MS = 100;
const KILLED = 137;

/** Runs a task on the host, as the agent's user, in a session and process group that it has to itself. */
export class ProcessRuntime implements Runtime {
  readonly #strays: Strays;
  readonly #env = hostVariables();
  readonly #pool: RunnerPool;
  /** By task, until it is released. */
  readonly #runners = new Map<string, Runner>();

  constructor(places: Omit<RunnerSetting, "env">, strays: Strays, logger: Logger) {
    this.#strays = strays;
    this.#pool = new RunnerPool({ env: this.#env, ...places }, logger);
  }

  async prepare(): Promise<void> {}

  async start({ spec, directory }: TaskContext): Promise<Execution> {
    const { script, progress, workspace } = directory;
    const env = taskVariables(spec, workspace);
    writeFileSync(script, stepsScript(spec, { progress, startIn: workspace, env, everyone: "0" }));
    const runner = await this.#pool.take();
    this.#runners.set(spec.id, runner);
    // The code counts only if the script recorded none, which takes a signal that it cannot catch.
    const exit = runner.run(spec.id, directory).then((code = KILLED): Exit => ({ kind: "exited", code }));
    return this.#execution(
      spec.id,
      exit,
      (signal) => runner.signal(signal),
      () => undefined,
    );
  }

  async adopt({ spec, directory }: TaskContext): Promise<Execution | undefined> {
    const runner = await findRunner(directory);
    if (!runner) return undefined;
    const { group } = runner;
    let watching = true;
    // Only its parent can wait for a process.
    const poll = async (): Promise<Exit> => {
      while (await runner.isAlive()) {
        await sleep(ADOPTED_POLL_MS);
        if (!watching) return new Promise(() => undefined);
      }
      killGroup(group);
      return { kind: "lost", why: "The task's processes were killed from outside." };
    };
    return this.#execution(
      spec.id,
      poll(),
      (signal) => signalProcess(-group, signal),
      () => {
        watching = false;
      },
    );
  }

  inspect({ spec, directory: { workspace } }: TaskContext): Inspection {
    return processInspection(workspace, taskVariables(spec, workspace, this.#env));
  }

  async reclaimWorkspace(): Promise<void> {}

  async release({ spec, directory }: TaskContext): Promise<void> {
    this.#strays.sweepSoon();
    const runner = this.#runners.get(spec.id);
    if (!runner) return;
    this.#runners.delete(spec.id);
    runner.leave(directory);
    this.#pool.giveBack(runner);
  }

  /** Leaves the tasks running. */
  close(): void {
    this.#pool.close();
    for (const runner of this.#runners.values()) runner.dismiss();
  }

  #execution(
    task: string,
    groupExit: Promise<Exit>,
    send: (signal: NodeJS.Signals) => void,
    detach: () => void,
  ): Execution {
    let signalled = false;
    let over = false;
    const exited = groupExit.then(async (exit) => {
      over = true;
      if (signalled) await this.#strays.sweep(task);
      return exit;
    });
    const signal = async (name: NodeJS.Signals) => {
      signalled = true;
      if (!over) send(name);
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
