import { appendFileSync, writeFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import type Docker from "dockerode";
import type { TaskDirectory } from "../../task/task-directory.ts";
import type { Execution, Exit } from "../runtime.ts";
import { ContainerExecution } from "./container-execution.ts";
import { engineWords, promptly } from "./engine.ts";
import { EngineLog } from "./engine-log.ts";

/** What a container ends with when its engine stops: the stop signal, the KILL after it, or the engine's own 255. */
const STOPPED_BY_ENGINE = [140, 137, 255];
const REOPEN_MS = 250;

/**
 * A container that runs a program with no script around it, since its image may have no shell. The agent does what the
 * script would: it copies the output, from the engine's log, and writes the progress file.
 */
export class EntrypointExecution implements Execution {
  readonly exited: Promise<Exit>;
  readonly #container: Docker.Container;
  readonly #directory: TaskDirectory;
  readonly #inner: ContainerExecution;
  readonly #detached = new AbortController();

  constructor(container: Docker.Container, directory: TaskDirectory, origin: "started" | "found") {
    this.#container = container;
    this.#directory = directory;
    writeFileSync(directory.progress, "begin\n");
    this.#inner = new ContainerExecution(container, directory.progress, origin);
    this.exited = this.#watch().catch((error: unknown) => ({
      kind: "lost",
      why: `The agent lost track of the task's container: ${engineWords(error)}`,
    }));
  }

  signal(signal: "SIGTERM" | "SIGKILL"): Promise<void> {
    return this.#inner.signal(signal);
  }

  detach(): void {
    this.#detached.abort();
    this.#inner.detach();
  }

  async #watch(): Promise<Exit> {
    const { signal } = this.#detached;
    const log = new EngineLog(this.#container, this.#directory);
    let exit: Exit | undefined;
    const ended = this.#inner.exited.then((result) => (exit = result));
    // A stream that breaks, as when the engine restarts, is opened again. Whether the task has ended is not its to say.
    const copy = () => log.copy(signal).catch(() => signal.throwIfAborted());
    while (!exit) {
      await copy();
      await Promise.race([ended, sleep(REOPEN_MS)]);
    }
    // The engine can end a stream just before the last lines are in it.
    await copy();
    const verdict = await this.#reconsider(await ended);
    signal.throwIfAborted();
    if (verdict.kind === "exited")
      appendFileSync(this.#directory.progress, `step ${verdict.code}\nend ${verdict.code}\n`);
    return verdict;
  }

  /** A script never dies of a signal by itself, so that counts as lost. A program can, as by a segmentation fault. */
  async #reconsider(exit: Exit): Promise<Exit> {
    if (exit.kind !== "lost") return exit;
    // Without the container or the engine, `exit` already says what happened.
    const state = (await this.#container.inspect(promptly()).catch(() => undefined))?.State;
    return state && !state.Running && !STOPPED_BY_ENGINE.includes(state.ExitCode)
      ? { kind: "exited", code: state.ExitCode }
      : exit;
  }
}
