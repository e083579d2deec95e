import type Docker from "dockerode";
import { ifFound, removeContainer } from "./engine.ts";
import { LABELS, type Owner } from "./labels.ts";

/** Removes this agent's containers, networks and volumes that belong to no live task, and nothing else. */
export async function removeLeftovers(docker: Docker, owner: Owner, isLive: (task: string) => boolean): Promise<void> {
  const filters = { label: [`${LABELS.owner}=${owner.id}`] };
  const isLeftover = ({ Labels }: { Labels?: Record<string, string> }) => !isLive(Labels?.[LABELS.task] ?? "");
  for (const container of await docker.listContainers({ all: true, filters })) {
    if (isLeftover(container)) await removeContainer(docker, container.Id);
  }
  for (const network of await docker.listNetworks({ filters })) {
    if (isLeftover(network)) await ifFound(docker.getNetwork(network.Id).remove());
  }
  for (const volume of (await docker.listVolumes({ filters })).Volumes ?? []) {
    if (isLeftover(volume)) await ifFound(docker.getVolume(volume.Name).remove());
  }
}
