import { rm } from "node:fs/promises";
import { MiB } from "../../../../protocol/units.ts";
import type { TaskContext } from "../../../task/stage.ts";
import type { Attachment, ContainerPlan } from "../attachment.ts";
import { dockerDirectory } from "../client-files.ts";
import { engineAddress } from "../engine.ts";
import { LABELS, taskLabels } from "../labels.ts";
import type { SidecarSetting } from "../sidecar.ts";
import type { ImageUse, ProxyPlan } from "./proxy-plan.ts";
import { ProxyProcess } from "./proxy-process.ts";

/** `docker: shared`: the host's engine, behind a proxy that holds the build to its own objects and limits. */
export class SharedSocket implements Attachment {
  constructor(
    private readonly setting: SidecarSetting,
    private readonly imagesUsed: (uses: readonly ImageUse[]) => Promise<void>,
  ) {}

  async setUp(task: TaskContext, plan: ContainerPlan): Promise<void> {
    if (task.spec.docker !== "shared") return;
    // Compose names a project after its folder, and every build's is called "workspace".
    plan.env.COMPOSE_PROJECT_NAME = `build-${task.spec.id}`;
    await this.adopt(task);
  }

  async adopt(task: TaskContext): Promise<void> {
    if (task.spec.docker !== "shared") return;
    const proxy = new ProxyProcess(dockerDirectory(task));
    const plan = await this.plan(task, proxy.socket);
    await proxy.start(plan);
    this.setting.vigils.keep(task, (signal) => proxy.keepRunning(plan, signal));
  }

  async cleanUp(task: TaskContext): Promise<void> {
    if (task.spec.docker !== "shared") return;
    const proxy = new ProxyProcess(dockerDirectory(task));
    await this.setting.vigils.end(task);
    await proxy.stop();
    await this.imagesUsed(await proxy.imagesUsed());
    await rm(dockerDirectory(task), { recursive: true, force: true });
  }

  private async plan(task: TaskContext, socket: string): Promise<ProxyPlan> {
    const { owner, options, network } = this.setting;
    const { cpus = 1, mem = 1024 } = task.spec.resources;
    return {
      mode: "shared",
      engine: engineAddress(options.dockerHost),
      scope: {
        attemptLabels: taskLabels(owner, task.spec.id),
        madeLabels: { [LABELS.madeBy]: task.spec.id },
        workspace: task.directory.workspace,
        socket,
        network: network.nameOf(task),
        networkPool: options.networkPool,
        mtu: await network.mtu(),
        limits: { cpus, memoryBytes: Math.round(mem * MiB), pids: options.pidsLimit },
      },
    };
  }
}
