import { chmod, mkdir, readFile, symlink, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { persistentDirectory } from "../../protocol/apps.ts";
import { codeOf } from "../errors.ts";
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
    const holder = await readFile(file, "utf8").catch((error: unknown) => {
      if (codeOf(error) !== "ENOENT") throw error;
    });
    if (holder && holder !== task.spec.id && this.#isLive(holder)) {
      task.note(`Waiting for task ${holder} to let go of the persistent directory.`);
      while (this.#isLive(holder)) await sleep(POLL_MS, undefined, { signal: task.signal });
    }
    await writeFile(file, task.spec.id);
  }
}
