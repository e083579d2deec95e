import { join } from "node:path";
import type { Capability, TaskSpec } from "../../protocol/task.ts";
import type { Journal } from "../task/journal.ts";
import type { DockerHost, DockerHostSetting } from "./docker/docker-host.ts";
import { ProcessRuntime } from "./process/process-runtime.ts";
import { Strays } from "./process/strays.ts";
import type { Runtime } from "./runtime.ts";

type RuntimeName = "docker" | "process";

const runtimeOf = ({ image }: TaskSpec): RuntimeName => (image === undefined ? "process" : "docker");

/**
 * The runtimes that an agent offers, and those that it offered when it started tasks that are still here. One that has
 * been taken out of `--runtimes` sees such tasks to their end, since nothing else could stop them, and starts no more.
 */
export class Runtimes {
  readonly #offered: readonly RuntimeName[];
  readonly #inherited: ReadonlySet<string>;
  readonly #docker: DockerHost | undefined;
  readonly #strays: Strays;
  readonly #processes: ProcessRuntime;

  private constructor(
    offered: readonly RuntimeName[],
    inherited: readonly TaskSpec[],
    docker: DockerHost | undefined,
    strays: Strays,
    processes: ProcessRuntime,
  ) {
    this.#offered = offered;
    this.#inherited = new Set(inherited.map(({ id }) => id));
    this.#docker = docker;
    this.#strays = strays;
    this.#processes = processes;
  }

  static async open(host: DockerHostSetting, tasksDirectory: string, journals: readonly Journal[]): Promise<Runtimes> {
    const offered = host.options.runtimes;
    const inherited = journals.filter(({ state }) => state.launched).map(({ header }) => header.spec);
    const needsDocker = [...offered, ...inherited.map(runtimeOf)].includes("docker");
    const docker = needsDocker ? new (await import("./docker/docker-host.ts")).DockerHost(host) : undefined;
    const strays = new Strays(tasksDirectory, host.isLive, host.logger);
    const places = { tasks: tasksDirectory, pipes: join(host.workRoot, "runners") };
    return new Runtimes(offered, inherited, docker, strays, new ProcessRuntime(places, strays, host.logger));
  }

  /** Only if it is offered. */
  get docker(): DockerHost | undefined {
    return this.#offered.includes("docker") ? this.#docker : undefined;
  }

  /** Why none of them can run a task just now. */
  get problem(): string | undefined {
    return this.#offered.includes("process") ? undefined : this.docker?.problem;
  }

  capabilities(): Capability[] {
    return [...(this.docker?.capabilities() ?? []), ...this.#offered.filter((name) => name === "process")];
  }

  /** Nothing, if the task may not run here. */
  of(spec: TaskSpec): Runtime | undefined {
    const name = runtimeOf(spec);
    if (!this.#offered.includes(name) && !this.#inherited.has(spec.id)) return undefined;
    return name === "process" ? this.#processes : this.#docker?.runtime;
  }

  /** Call it once the agent knows its tasks: whatever belongs to none of them is then removed. */
  async start(): Promise<void> {
    this.#strays.sweepSoon();
    await this.#docker?.start();
  }

  /** Stops watching the engine and its sidecars, and leaves the tasks running. */
  detach(): void {
    this.#docker?.close();
  }

  /** Call it once no more tasks can end. */
  close(): Promise<void> {
    this.#processes.close();
    return this.#strays.close();
  }
}
