import { existsSync } from "node:fs";
import { mkdir, rm, stat } from "node:fs/promises";
import { get } from "node:http";
import { dirname, join } from "node:path";
import { z } from "zod";
import { type TaskContext, TaskFailure } from "../../../task/stage.ts";
import type { Attachment, ContainerPlan } from "../attachment.ts";
import { dockerDirectory } from "../client-files.ts";
import { ETHERNET_MTU } from "../host-mtu.ts";
import { taskLabels } from "../labels.ts";
import { splitResources } from "../resource-split.ts";
import { PROXY_FILES } from "../shared/proxy-plan.ts";
import { ProxyProcess } from "../shared/proxy-process.ts";
import { Sidecar, type SidecarSetting } from "../sidecar.ts";
import { dial } from "../socket-dialer.ts";
import { dindConfig, RegistrySettings } from "./sidecar-config.ts";

const READY_TIMEOUT_MS = 120_000;
/** From a nested engine's death to the host engine's knowing of it. */
const DEATH_NOTICE_MS = 10_000;

/** Where the nested engine's socket is when a proxy has taken the usual place. */
const PROXIED_SOCKET = "engine/docker.sock";

const EngineInfo = z.object({ RegistryConfig: RegistrySettings.nullish() });

/** `docker: dind`: a private engine in a sidecar, whose network the steps share so that its ports are on localhost. */
export class Dind implements Attachment {
  constructor(private readonly setting: SidecarSetting) {}

  async setUp(task: TaskContext, plan: ContainerPlan): Promise<void> {
    if (task.spec.docker !== "dind") return;
    const { docker, owner, options, network } = this.setting;
    task.enter("services");
    await this.ensureImage(task);

    const mtu = await network.mtu();
    const socket = join(dockerDirectory(task), mtu === ETHERNET_MTU ? PROXY_FILES.socket : PROXIED_SOCKET);
    const socketDirectory = dirname(socket);
    await mkdir(socketDirectory, { recursive: true });
    const registries = EngineInfo.parse(await docker.info()).RegistryConfig ?? {};
    const labels = taskLabels(owner, task.spec.id);
    const sidecar = this.sidecar(task);
    await sidecar.start(
      dindConfig({ options, registries, mtu, socketDirectory, labels }),
      splitResources(task.spec).dind,
    );
    await sidecar.untilReady(READY_TIMEOUT_MS, (signal) => probeEngine(socket, signal));
    plan.hostConfig.NetworkMode = `container:${sidecar.container.id}`;
    await this.adopt(task);
  }

  async adopt(task: TaskContext): Promise<void> {
    if (task.spec.docker !== "dind") return;
    this.sidecar(task).watch();
    if (!isProxied(task)) return;
    const proxy = new ProxyProcess(dockerDirectory(task));
    const plan = { mode: "dind", engine: { path: PROXIED_SOCKET }, mtu: await this.setting.network.mtu() } as const;
    await proxy.start(plan);
    this.setting.vigils.keep(task, (signal) => proxy.keepRunning(plan, signal));
  }

  /** A docker command fails the moment its engine dies, well before the sidecar is seen to have ended. */
  async afterFailure(task: TaskContext): Promise<void> {
    if (task.spec.docker !== "dind") return;
    const connection = await dial(join(dockerDirectory(task), isProxied(task) ? PROXIED_SOCKET : PROXY_FILES.socket));
    if (connection) return void connection.destroy();
    const sidecar = this.sidecar(task);
    // If it does not end, it is not dead, which is all that is looked at next.
    await sidecar.container.wait({ abortSignal: AbortSignal.timeout(DEATH_NOTICE_MS) }).catch(() => undefined);
    await sidecar.failTaskIfDead();
  }

  async cleanUp(task: TaskContext): Promise<void> {
    if (task.spec.docker !== "dind") return;
    await this.setting.vigils.end(task);
    await new ProxyProcess(dockerDirectory(task)).stop();
    await rm(dockerDirectory(task), { recursive: true, force: true });
  }

  private async ensureImage(task: TaskContext): Promise<void> {
    const { images, options } = this.setting;
    const { id, team, registries } = task.spec;
    const request = { image: options.dindImage, team, task: id, registries, signal: task.signal };
    try {
      await images.ensure({ ...request, policy: "if-missing", say: (line) => task.note(line) });
    } catch (error) {
      if (!(error instanceof TaskFailure)) throw error;
      const message = `${error.message}\nThat image is this agent's --dind-image.`;
      throw new TaskFailure({ state: "failed", reason: "image_pull_failed", fault: "upstream", message });
    }
  }

  private sidecar(task: TaskContext): Sidecar {
    return new Sidecar(this.setting, task, {
      key: "dind",
      title: "The build's Docker engine",
      memoryField: "dindResources.mem",
      startFault: "host",
      mayFinish: false,
    });
  }
}

const isProxied = (task: TaskContext) => existsSync(join(dockerDirectory(task), dirname(PROXIED_SOCKET)));

/** An engine listens some time before it answers, and its socket is opened to all users in between. */
async function probeEngine(path: string, signal: AbortSignal): Promise<string | undefined> {
  const socket = await dial(path);
  if (!socket) return "Its socket is not there.";
  try {
    const status = await new Promise((resolve, reject) => {
      const ping = get({ path: "/_ping", signal, createConnection: () => socket });
      ping.on("response", (response) => resolve(response.resume().statusCode)).on("error", reject);
    });
    const openToAll = ((await stat(path)).mode & 0o006) === 0o006;
    return status === 200 && openToAll ? undefined : "It does not answer.";
  } finally {
    socket.destroy();
  }
}
