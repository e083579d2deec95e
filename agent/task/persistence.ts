import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { chmod, mkdir, symlink } from "node:fs/promises";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { persistentDirectory } from "../../protocol/apps.ts";
import type { Stage, TaskContext } from "./stage.ts";

const POLL_MS = 200;

/**
 * Gives a task its persistent directory, which the agent never removes. A process finds a link to it in its workspace;
 * a container has it mounted by the Docker runtime.
 */
export class Persistence implements Stage {
  readonly #workRoot: string;
  readonly #isLive: (task: string) => boolean;

  constructor(workRoot: string, isLive: (task: string) => boolean) {
    this.#workRoot = workRoot;
    this.#isLive = isLive;
  }

  async setUp(task: TaskContext): Promise<void> {
    const { team, persistent, image } = task.spec;
    if (!persistent) return;
    const directory = join(this.#workRoot, persistentDirectory(team, persistent.key));
    // The image's user may be anyone. On the host, the directories above keep others out.
    if (await mkdir(directory, { recursive: true, mode: 0o700 })) await chmod(directory, 0o777);
    await this.#claim(`${directory}.holder`, task);
    if (image !== undefined) return;
    const link = join(task.directory.workspace, persistent.path.replace(/\/+$/, ""));
    await mkdir(dirname(link), { recursive: true });
    await symlink(directory, link);
  }

  /** An agent that was given up for lost is told to start an instance while it is still stopping the old task. */
  async #claim(file: string, task: TaskContext): Promise<void> {
    for (let awaited: string | undefined; ; await sleep(POLL_MS, undefined, { signal: task.signal })) {
      // Read and written in one turn, so that of two tasks that wait only one goes on.
      const holder = existsSync(file) ? readFileSync(file, "utf8") : "";
      if (holder === task.spec.id || !this.#isLive(holder)) return writeFileSync(file, task.spec.id);
      if (holder !== awaited) task.note(`Waiting for task ${holder} to let go of the persistent directory.`);
      awaited = holder;
    }
  }
}
