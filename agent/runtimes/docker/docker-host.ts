import type Docker from "dockerode";
import type { Logger } from "pino";
import type { AgentOptions } from "../../../protocol/options.ts";
import type { Capability } from "../../../protocol/task.ts";
import { warmImage } from "../../../protocol/warmth.ts";
import { DockerRuntime } from "./docker-runtime.ts";
import { connectEngine, engineWords } from "./engine.ts";
import { EngineWatch } from "./engine-watch.ts";
import { type ImageSource, Images } from "./images.ts";
import type { Owner } from "./labels.ts";
import { removeLeftovers } from "./leftovers.ts";

export interface DockerHostSetting {
  readonly options: AgentOptions;
  readonly owner: Owner;
  readonly isLive: (task: string) => boolean;
  /** What the agent should report of itself may have changed. */
  readonly changed: () => void;
  readonly logger: Logger;
}

const SWEEP_EVERY_MS = 60_000;

/** Wires together all that needs the engine. It is loaded only by an agent that offers Docker. */
export class DockerHost {
  readonly runtime: DockerRuntime;
  readonly images: ImageSource;
  readonly #setting: DockerHostSetting;
  readonly #docker: Docker;
  readonly #watch: EngineWatch;
  #sweeps: NodeJS.Timeout | undefined;

  constructor(setting: DockerHostSetting) {
    const { options, owner } = setting;
    const docker = connectEngine(options.dockerHost);
    this.#setting = setting;
    this.#docker = docker;
    this.#watch = new EngineWatch(docker, options.dockerHost, (problem) => this.#engineChanged(problem));
    const images = new Images(docker, options.pullTimeoutMs);
    this.images = {
      async ensure(request) {
        const result = await images.ensure(request);
        if (result === "pulled") setting.changed();
        return result;
      },
    };
    const { pidsLimit } = options;
    this.runtime = new DockerRuntime({ docker, owner, images: this.images, attachments: [], pidsLimit });
  }

  /** Call it once the agent knows its tasks: whatever else of its own is on the engine is then removed. */
  async start(): Promise<void> {
    this.#sweeps = setInterval(() => this.#sweep(), SWEEP_EVERY_MS);
    await this.#watch.check();
  }

  /** Why Docker cannot be used just now. */
  get problem(): string | undefined {
    return this.#watch.problem;
  }

  capabilities(): Capability[] {
    return this.problem ? [] : ["docker"];
  }

  /** The images on the engine, newest first. */
  async warm(): Promise<string[]> {
    if (this.problem) return [];
    const images = await this.#docker.listImages({ abortSignal: AbortSignal.timeout(10_000) });
    const names = images.flatMap((image) => [...(image.RepoTags ?? []), ...(image.RepoDigests ?? [])]);
    return names.filter((name) => !name.startsWith("<none>")).map(warmImage);
  }

  close(): void {
    clearInterval(this.#sweeps);
    this.#watch.close();
  }

  #engineChanged(problem: string | undefined): void {
    if (problem) this.#setting.logger.warn(problem);
    this.#sweep();
    this.#setting.changed();
  }

  #sweep(): void {
    if (this.problem) return;
    const { owner, isLive, logger } = this.#setting;
    removeLeftovers(this.#docker, owner, isLive).catch((error: unknown) => {
      logger.warn(`could not remove leftovers from the engine: ${engineWords(error)}`);
    });
  }
}
