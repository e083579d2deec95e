import type Docker from "dockerode";
import { engineWords, ifFound, promptly, removeContainer } from "./engine.ts";
import { LABELS, type Owner } from "./labels.ts";

/**
 * Removes this agent's containers, networks and volumes that belong to no live task, and nothing else. One that will
 * not go is reported after all the others have gone.
 */
export async function removeLeftovers(docker: Docker, owner: Owner, isLive: (task: string) => boolean): Promise<void> {
  const own = () => ({ filters: { label: [`${LABELS.owner}=${owner.id}`] }, ...promptly() });
  const failures: string[] = [];
  const sweep = <Item extends { Labels?: Record<string, string> }>(
    items: readonly Item[],
    remove: (item: Item) => Promise<unknown>,
  ) => {
    const leftovers = items.filter(({ Labels }) => !isLive(Labels?.[LABELS.task] ?? ""));
    return Promise.all(leftovers.map((item) => remove(item).catch((error) => failures.push(engineWords(error)))));
  };

  await sweep(await docker.listContainers({ all: true, ...own() }), ({ Id }) => removeContainer(docker, Id));
  await sweep(await docker.listNetworks(own()), ({ Id }) => ifFound(docker.getNetwork(Id).remove(promptly())));
  const { Volumes } = await docker.listVolumes(own());
  await sweep(Volumes ?? [], ({ Name }) => ifFound(docker.getVolume(Name).remove(promptly())));
  if (failures.length > 0) throw new Error(failures.join("; "));
}
