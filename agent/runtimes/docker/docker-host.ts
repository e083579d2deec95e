import { existsSync } from "node:fs";
import { join } from "node:path";
import type Docker from "dockerode";
import type { Logger } from "pino";
import type { AgentOptions } from "../../../protocol/options.ts";
import type { Capability } from "../../../protocol/task.ts";
import { warmImage } from "../../../protocol/warmth.ts";
import { BuildNetwork } from "./build-network.ts";
import { clientFiles } from "./client-files.ts";
import { Dind } from "./dind/dind.ts";
import { DockerRuntime } from "./docker-runtime.ts";
import { connectEngine, engineWords } from "./engine.ts";
import { cautionsOf, EngineInfo, imageDirectory } from "./engine-traits.ts";
import { EngineWatch } from "./engine-watch.ts";
import { ImageKeeper } from "./images/image-keeper.ts";
import { ImageLedger } from "./images/image-ledger.ts";
import { Images } from "./images/images.ts";
import type { Owner } from "./labels.ts";
import { removeLeftovers } from "./leftovers.ts";
import { persistentMount } from "./persistent-mount.ts";
import { stepsPortion } from "./resource-split.ts";
import { Services } from "./services/services.ts";
import { SharedSocket } from "./shared/shared-socket.ts";
import { Vigils } from "./vigils.ts";

export interface DockerHostSetting {
  readonly options: AgentOptions;
  readonly owner: Owner;
  readonly workRoot: string;
  readonly isLive: (task: string) => boolean;
  /** What the agent should report of itself may have changed. */
  readonly changed: () => void;
  readonly logger: Logger;
}

const SWEEP_EVERY_MS = 60_000;

/** Wires together all that needs the engine. It is loaded only by an agent that has use for Docker. */
export class DockerHost {
  readonly runtime: DockerRuntime;
  readonly images: ImageKeeper;
  readonly #setting: DockerHostSetting;
  readonly #docker: Docker;
  readonly #watch: EngineWatch;
  readonly #vigils: Vigils;
  #info: EngineInfo | undefined;
  #sweeps: NodeJS.Timeout | undefined;

  constructor(setting: DockerHostSetting) {
    const { options, owner, workRoot, isLive, logger } = setting;
    const docker = connectEngine(options.dockerHost);
    this.#setting = setting;
    this.#docker = docker;
    this.#watch = new EngineWatch(docker, options.dockerHost, (problem) => this.#engineChanged(problem));
    this.#vigils = new Vigils(logger);
    const pulls = new Images(docker, options.pullTimeoutMs);
    const images = new ImageKeeper({
      docker,
      pulls: {
        async ensure(request) {
          const result = await pulls.ensure(request);
          if (result === "pulled") setting.changed();
          return result;
        },
      },
      ledger: new ImageLedger(join(workRoot, "images.json"), logger),
      isLive,
      disk: () => this.#visible(imageDirectory),
      logger,
    });
    this.images = images;

    const network = new BuildNetwork(docker, owner, options);
    const sidecars = { docker, owner, options, images, network, vigils: this.#vigils };
    const attachments = [
      persistentMount(setting.workRoot),
      stepsPortion,
      network,
      new Services(sidecars),
      new Dind(sidecars),
      new SharedSocket(sidecars, (uses) => images.used(uses)),
      clientFiles,
    ];
    this.runtime = new DockerRuntime({ docker, owner, images, attachments, pidsLimit: options.pidsLimit });
  }

  /** A path on each disk that holds the engine's data. */
  get disks(): string[] {
    return [this.#visible((info) => info.DockerRootDir), this.#visible(imageDirectory)];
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
    if (this.problem) return [];
    // Elsewhere the engine is in a virtual machine, and a socket cannot be mounted across into it.
    return process.platform === "linux" ? ["docker", "shared", "dind"] : ["docker"];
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
    this.#vigils.close();
  }

  #engineChanged(problem: string | undefined): void {
    if (problem) this.#setting.logger.warn(problem);
    this.#sweep();
    this.#setting.changed();
  }

  #sweep(): void {
    if (this.problem) return;
    const { owner, isLive, logger } = this.#setting;
    this.#learnSetUp().catch((error: unknown) =>
      logger.warn(`could not ask where the engine keeps its data: ${engineWords(error)}`),
    );
    removeLeftovers(this.#docker, owner, isLive).catch((error: unknown) => {
      logger.warn(`could not remove leftovers from the engine: ${engineWords(error)}`);
    });
  }

  async #learnSetUp(): Promise<void> {
    const info = EngineInfo.parse(await this.#docker.info());
    for (const { found, fix } of this.#info ? [] : cautionsOf(info)) this.#setting.logger.warn(`${found}. ${fix}`);
    this.#info = info;
  }

  /** A directory of the engine's that the agent cannot see is taken to be on the agent's own disk. */
  #visible(choose: (info: EngineInfo) => string): string {
    const directory = this.#info && choose(this.#info);
    return directory !== undefined && existsSync(directory) ? directory : this.#setting.workRoot;
  }
}
