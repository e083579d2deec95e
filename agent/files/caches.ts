import { chmod, mkdtemp, readdir, rename } from "node:fs/promises";
import { join } from "node:path";
import { messageOf } from "../../protocol/errors.ts";
import type { TaskSpec } from "../../protocol/task.ts";
import { formatDuration } from "../../protocol/units.ts";
import { warmCache } from "../../protocol/warmth.ts";
import { runProgram } from "../host/program.ts";
import { removeTree } from "../host/tree-removal.ts";
import type { Job } from "./job.ts";
import type { Shelf } from "./shelf.ts";
import { inspect, makeDirectoryInside, resolveInside } from "./workspace-paths.ts";

type Cache = TaskSpec["caches"][number];

/**
 * Each build gets a copy of a cache, and a build that succeeds replaces the cache whole, so none sees another's writes.
 * A cache only saves time: whatever goes wrong with one is said in the log, and the build goes on.
 */
export class Caches {
  readonly #shelf: Shelf;

  constructor(shelf: Shelf) {
    this.#shelf = shelf;
  }

  async restore(job: Job, caches: readonly Cache[]): Promise<void> {
    for (const cache of caches) {
      await sayHowItWent(job, cache, "not restored", async () => {
        const restored = await this.#shelf.use(warmCache(job.team, cache.key), (content) =>
          copyIn(content, job, cache),
        );
        return restored ? `hit, restored to ${cache.path}` : "miss";
      });
    }
  }

  async save(job: Job, caches: readonly Cache[]): Promise<void> {
    for (const cache of caches) {
      await sayHowItWent(job, cache, "not saved", async () => {
        const directory = await resolveInside(job.workspace, cache.path);
        if (directory === undefined) throw new Error("there is no such directory");
        if (!(await inspect(directory))?.isDirectory()) throw new Error("it is not a directory");
        await this.#shelf.put(warmCache(job.team, cache.key), (content) => copyTree(directory, content, job.signal));
        return "saved";
      });
    }
  }
}

async function sayHowItWent(job: Job, cache: Cache, failure: string, action: () => Promise<string>): Promise<void> {
  const began = Date.now();
  try {
    job.say(`Cache ${cache.key}: ${await action()} (${formatDuration(Date.now() - began)})`);
  } catch (error) {
    job.signal.throwIfAborted();
    job.say(`Cache ${cache.key}: ${failure}: ${cache.path}: ${messageOf(error)}`);
  }
}

/** `cp -a` keeps links as links, times, modes and names in any encoding, and shares blocks where the disk can. */
async function copyTree(from: string, to: string, signal: AbortSignal): Promise<void> {
  await runProgram("cp", ["-a", from, to], { signal });
}

/** `cp` would write through any link that the source put in its way, so it copies to a new name, to be moved from. */
async function copyIn(content: string, { workspace, signal }: Job, cache: Cache): Promise<true> {
  const target = await makeDirectoryInside(workspace, cache.path);
  const staging = await mkdtemp(join(workspace, ".evenkeel-cache-"));
  try {
    await copyTree(content, join(staging, "copy"), signal);
    await merge(Buffer.from(join(staging, "copy")), Buffer.from(target));
  } finally {
    await removeTree(staging);
  }
  return true;
}

/** Moves in what `to` lacks. Where both have a file, the one from the source stays. */
async function merge(from: Buffer, to: Buffer): Promise<void> {
  await chmod(from, 0o700);
  for (const entry of await readdir(from, { encoding: "buffer" })) {
    const [source, target] = [within(from, entry), within(to, entry)];
    const [ours, theirs] = await Promise.all([inspect(source), inspect(target)]);
    if (theirs) {
      if (theirs.isDirectory() && ours?.isDirectory()) await merge(source, target);
      continue;
    }
    // Moving a directory rewrites its "..", and Go's module cache, for one, is read-only.
    const readOnly = ours?.isDirectory() && !(ours.mode & 0o200) ? ours.mode : undefined;
    if (readOnly !== undefined) await chmod(source, 0o700);
    await rename(source, target);
    if (readOnly !== undefined) await chmod(target, readOnly);
  }
}

const within = (directory: Buffer, name: Buffer) => Buffer.concat([directory, Buffer.from("/"), name]);
