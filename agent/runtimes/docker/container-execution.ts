import { setTimeout as sleep } from "node:timers/promises";
import type Docker from "dockerode";
import { MiB } from "../../../protocol/units.ts";
import { readProgress } from "../../task/progress.ts";
import type { Execution, Exit } from "../runtime.ts";
import { engineWords, ifFound, promptly, statusOf, waitFor } from "./engine.ts";

/** How long the engine may be away before a task is given up. With live restore, its containers are still there. */
const ENGINE_PATIENCE_MS = 20_000;

/** Repeats a call while the engine is away. */
export async function patiently<T>(call: () => Promise<T>, signal: AbortSignal): Promise<T> {
  const giveUpAt = performance.now() + ENGINE_PATIENCE_MS;
  for (;;) {
    try {
      return await call();
    } catch (error) {
      if (performance.now() > giveUpAt) throw error;
    }
    await sleep(250, undefined, { signal });
  }
}

export class ContainerExecution implements Execution {
  readonly exited: Promise<Exit>;
  readonly #container: Docker.Container;
  readonly #progress: string;
  readonly #detached = new AbortController();

  constructor(container: Docker.Container, progress: string, origin: "started" | "found") {
    this.#container = container;
    this.#progress = progress;
    this.exited = this.#watch(origin === "started").catch((error: unknown) => ({
      kind: "lost",
      why: `The Docker engine stopped answering while the task was running: ${engineWords(error)}`,
    }));
  }

  async signal(signal: "SIGTERM" | "SIGKILL"): Promise<void> {
    try {
      await this.#container.kill({ signal, ...promptly() });
    } catch (error) {
      const alreadyOver = statusOf(error) === 404 || statusOf(error) === 409;
      if (!alreadyOver) throw error;
    }
  }

  detach(): void {
    this.#detached.abort();
  }

  async #watch(fromStart: boolean): Promise<Exit> {
    const { signal } = this.#detached;
    for (let unbroken = fromStart; ; unbroken = false) {
      // A wait that breaks says nothing about the container: the inspection below does.
      const code = await waitFor(this.#container, signal).catch(() => undefined);
      signal.throwIfAborted();
      if (code === 0 && readProgress(this.#progress).end?.exitCode === 0) return { kind: "exited", code };
      const found = await patiently(() => ifFound(this.#container.inspect(promptly())), signal);
      if (!found) return { kind: "lost", why: "The task's container was removed while it was running." };
      if (!found.State.Running) return exitOf(found, unbroken && code !== undefined);
      await sleep(100, undefined, { signal });
    }
  }
}

function exitOf({ State, HostConfig }: Docker.ContainerInspectInfo, watched: boolean): Exit {
  if (State.OOMKilled) return { kind: "out_of_memory", limitMiB: (HostConfig.Memory ?? 0) / MiB };
  // A script can SIGKILL itself, but so can an engine that is coming back; only an unbroken watch tells them apart.
  if (State.ExitCode < 128 || (State.ExitCode === 137 && watched)) return { kind: "exited", code: State.ExitCode };
  return { kind: "lost", why: "The task's container was stopped from outside, as when the Docker engine restarts." };
}
