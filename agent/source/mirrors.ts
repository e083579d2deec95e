import { once } from "node:events";
import { mkdir } from "node:fs/promises";
import { pathToFileURL } from "node:url";
import { warmMirror } from "../../protocol/warmth.ts";
import type { Job } from "../files/job.ts";
import type { Shelf } from "../files/shelf.ts";
import { emptyDirectory } from "../files/workspace-paths.ts";
import { removeTree } from "../host/tree-removal.ts";
import type { Git } from "./git.ts";
import { failedFor } from "./git-errors.ts";
import { type Revision, updateMirror, type Wanted } from "./mirror.ts";

/**
 * One bare repository for each team and URL. A workspace gets a copy of its objects and never a link to them, so a
 * build can neither read nor spoil a mirror.
 */
export class Mirrors {
  readonly #shelf: Shelf;
  readonly #busy = new Map<string, Promise<unknown>>();

  constructor(shelf: Shelf) {
    this.#shelf = shelf;
  }

  /** Makes the empty `directory` a repository that holds what is wanted, with no files checked out yet. */
  clone(job: Job, git: Git, wanted: Wanted, directory: string): Promise<Revision> {
    const key = warmMirror(job.team, wanted.url);
    const copy = async (mirror: string, revision: Revision) => {
      await copyOut(git, mirror, wanted, revision, directory);
      return revision;
    };
    return this.#inTurn(key, job.signal, async () => {
      try {
        const revision = await this.#shelf.use(key, async (mirror) => {
          job.say(`Updating this agent's mirror of ${wanted.url}`);
          await git.run(mirror, "gc", "--auto", "--quiet");
          return copy(mirror, await updateMirror(git, mirror, wanted));
        });
        if (revision) return revision;
      } catch (error) {
        // Git has many ways to say that a repository is damaged. If this one is not, a new one fails too, and it stays.
        if (!failedFor(error, "damage", "other")) throw error;
        job.say("That failed; trying a new mirror");
        await emptyDirectory(directory);
      }
      job.say(`Fetching ${wanted.url}`);
      return this.#shelf.put(key, async (mirror) => copy(mirror, await createMirror(git, mirror, wanted)));
    });
  }

  async #inTurn<T>(key: string, signal: AbortSignal, job: () => Promise<T>): Promise<T> {
    for (let busy = this.#busy.get(key); busy; busy = this.#busy.get(key)) {
      signal.throwIfAborted();
      const waited = new AbortController();
      await Promise.race([busy, once(signal, "abort", { signal: waited.signal })]);
      waited.abort();
    }
    const running = job().finally(() => this.#busy.delete(key));
    this.#busy.set(key, Promise.allSettled([running]));
    return running;
  }
}

async function createMirror(
  git: Git,
  mirror: string,
  wanted: Wanted,
  format: "sha1" | "sha256" = "sha1",
): Promise<Revision> {
  await mkdir(mirror);
  await git.init(mirror, format, "--bare");
  try {
    return await updateMirror(git, mirror, wanted);
  } catch (error) {
    if (format === "sha256" || !failedFor(error, "sha256")) throw error;
    await removeTree(mirror);
    return createMirror(git, mirror, wanted, "sha256");
  }
}

async function copyOut(git: Git, mirror: string, { url, depth }: Wanted, revision: Revision, directory: string) {
  const { object, branch, tag } = revision;
  const name = (branch && `refs/remotes/origin/${branch}`) ?? (tag && `refs/tags/${tag}`);
  const refspecs =
    depth === 0
      ? [object, "+refs/heads/*:refs/remotes/origin/*", "+refs/tags/*:refs/tags/*"]
      : [name ? `+${object}:${name}` : object];
  const options = [
    "--quiet",
    "--no-tags",
    "--no-write-fetch-head",
    "--update-shallow",
    ...(depth ? [`--depth=${depth}`] : []),
  ];
  await git.init(directory, object.length === 64 ? "sha256" : "sha1");
  await git.run(directory, "remote", "add", "--", "origin", url);
  // The reflog would name the mirror's path.
  await git.run(
    directory,
    "-c",
    "core.logAllRefUpdates=false",
    "fetch",
    ...options,
    "--",
    pathToFileURL(mirror).href,
    ...refspecs,
  );
}
