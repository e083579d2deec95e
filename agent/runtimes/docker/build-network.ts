import type Docker from "dockerode";
import type { AgentOptions } from "../../../protocol/options.ts";
import type { TaskContext } from "../../task/stage.ts";
import type { Attachment, ContainerPlan } from "./attachment.ts";
import { ifFound, promptly } from "./engine.ts";
import { ETHERNET_MTU, hostMtu } from "./host-mtu.ts";
import { containerName, type Owner, taskLabels } from "./labels.ts";
import { removeLeftovers } from "./leftovers.ts";
import { MTU_OPTION, withFreeSubnet } from "./subnets.ts";

/** A network costs about 300 ms, so a build that is only one container stays on the engine's default bridge. */
export const hasCompany = ({ spec }: TaskContext): boolean => spec.docker !== "none" || spec.services.length > 0;

/** The network on which a build's containers find each other by name, and that no other build can reach. */
export class BuildNetwork implements Attachment {
  constructor(
    private readonly docker: Docker,
    private readonly owner: Owner,
    private readonly options: Pick<AgentOptions, "networkPool" | "mtu">,
  ) {}

  nameOf(task: TaskContext): string {
    return containerName(this.owner, task.spec.id);
  }

  async mtu(): Promise<number> {
    if (this.options.mtu !== undefined) return this.options.mtu;
    const bridge = await ifFound(this.docker.getNetwork("bridge").inspect());
    return Math.min(await hostMtu(), Number(bridge?.Options?.[MTU_OPTION]) || ETHERNET_MTU);
  }

  async setUp(task: TaskContext, plan: ContainerPlan): Promise<void> {
    if (!hasCompany(task)) return;
    const network = {
      Name: this.nameOf(task),
      CheckDuplicate: true,
      Labels: taskLabels(this.owner, task.spec.id),
      Options: { [MTU_OPTION]: String(await this.mtu()) },
    };
    await withFreeSubnet(
      this.options.networkPool,
      () => this.docker.listNetworks(promptly()),
      (Subnet) =>
        this.docker.createNetwork({ ...network, IPAM: { Driver: "default", Config: [{ Subnet }] }, ...promptly() }),
    );
    plan.hostConfig.NetworkMode = network.Name;
  }

  /** A network cannot go while anything is on it, so this takes the sidecars and all that the build made as well. */
  async cleanUp(task: TaskContext): Promise<void> {
    if (hasCompany(task)) await removeLeftovers(this.docker, this.owner, (id) => id !== task.spec.id);
  }
}
