import { readdir } from "node:fs/promises";
import type Docker from "dockerode";
import type { TaskContext } from "../../task/stage.ts";
import { bindMount, INSIDE } from "./container-config.ts";
import { promptly, removeContainer, waitFor } from "./engine.ts";
import { containerName, type Owner, taskLabels } from "./labels.ts";

const agentIsRoot = process.getuid?.() === 0;

/**
 * Passes a workspace between the agent's user and the image's. Only root can, and only the image knows its users' ids,
 * so this is done by root in a short-lived container of the task's own image.
 */
export class WorkspaceOwnership {
  readonly #docker: Docker;
  readonly #owner: Owner;

  constructor(docker: Docker, owner: Owner) {
    this.#docker = docker;
    this.#owner = owner;
  }

  /** Lets the steps change the source and caches, and keeps git from distrusting a checkout that is not its user's. */
  async handOver(task: TaskContext, image: string): Promise<void> {
    if ((await readdir(task.directory.workspace)).length === 0) return;
    const user = (await this.#docker.getImage(image).inspect()).Config?.User || "0";
    if (agentIsRoot && /^(0|root)(:|$)/.test(user)) return;
    await this.#asRoot(task, image, 'chown -hR "$2" "$1"', user);
  }

  async takeBack(task: TaskContext, image: string): Promise<void> {
    if (agentIsRoot) return;
    // A rootless engine shifts ids, so the agent's are read off one of its files.
    const script = `chown -hR "$(stat -c %u:%g ${INSIDE.progress})" "$1" && chmod -R u+rwX "$1"`;
    await this.#asRoot(task, image, script);
  }

  async #asRoot({ spec, directory }: TaskContext, image: string, script: string, ...args: string[]): Promise<void> {
    const name = `${containerName(this.#owner, spec.id)}.chown`;
    await removeContainer(this.#docker, name);
    const container = await this.#docker.createContainer({
      name,
      Image: image,
      Labels: taskLabels(this.#owner, spec.id),
      User: "0:0",
      Entrypoint: ["/bin/sh", "-c", script, "sh"],
      Cmd: [directory.workspace, ...args],
      Healthcheck: { Test: ["NONE"] },
      HostConfig: {
        NetworkMode: "none",
        LogConfig: { Type: "none", Config: {} },
        Mounts: [bindMount(directory.workspace), bindMount(directory.progress, INSIDE.progress, true)],
      },
      ...promptly(),
    });
    try {
      await container.start(promptly());
      const code = await waitFor(container, AbortSignal.timeout(600_000));
      if (code !== 0) throw new Error(`chown in ${image} exited with code ${code}.`);
    } finally {
      await removeContainer(this.#docker, name);
    }
  }
}
