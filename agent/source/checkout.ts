import { mkdir, mkdtemp, readdir } from "node:fs/promises";
import { join, relative } from "node:path";
import { GitRef, GitUrl } from "../../protocol/source.ts";
import type { TaskSource } from "../../protocol/task.ts";
import { formatDuration } from "../../protocol/units.ts";
import type { Job } from "../files/job.ts";
import type { Shelf } from "../files/shelf.ts";
import { makeDirectoryInside } from "../files/workspace-paths.ts";
import { removeTree } from "../host/tree-removal.ts";
import { CheckoutError } from "./checkout-error.ts";
import { Git } from "./git.ts";
import { GitError } from "./git-errors.ts";
import type { Wanted } from "./mirror.ts";
import { Mirrors } from "./mirrors.ts";
import { listSubmodules, MOST_SUBMODULES, tooManySubmodules } from "./submodules.ts";

export type GitSource = Extract<TaskSource, { kind: "git" }>;

const STALL_MS = 300_000;

/** Checks out git sources on the host, so that an image needs no git and a build never sees the credentials. */
export class GitCheckouts {
  readonly #mirrors: Mirrors;
  readonly #directory: string;
  readonly #stallMs: number;

  private constructor(directory: string, mirrors: Shelf, stallMs: number) {
    this.#mirrors = new Mirrors(mirrors);
    this.#directory = directory;
    this.#stallMs = stallMs;
  }

  /** `directory` holds the servers' SSH keys, and a team's own key while its checkout lasts. */
  static async open(directory: string, mirrors: Shelf, stallMs = STALL_MS): Promise<GitCheckouts> {
    await removeTree(join(directory, "homes"));
    await mkdir(join(directory, "homes"), { recursive: true, mode: 0o700 });
    return new GitCheckouts(directory, mirrors, stallMs);
  }

  /** Fills the empty workspace, and gives the commit. */
  async checkOut(job: Job, source: GitSource): Promise<string> {
    const { url, ref, depth } = source;
    // The master has checked these, but it is this host that a bad one would harm.
    const refusal = GitUrl.safeParse(url).error ?? GitRef.optional().safeParse(ref).error;
    if (refusal) throw new CheckoutError("build", `source: ${refusal.issues[0]?.message}`);
    const began = Date.now();
    const home = await mkdtemp(join(this.#directory, "homes", "git-"));
    try {
      const credentials = source.credentials === undefined ? undefined : { url, secret: source.credentials };
      const knownHosts = join(this.#directory, "known_hosts");
      const git = new Git(job, { home, knownHosts, credentials, stallMs: this.#stallMs });
      const commit = await this.#repository(job, git, { url, ref, depth }, job.workspace);
      if (source.submodules) await this.#submodules(job, git, source);
      job.say(
        `Checked out ${commit}${ref && ref !== commit ? ` (${ref})` : ""} in ${formatDuration(Date.now() - began)}`,
      );
      return commit;
    } catch (error) {
      throw error instanceof GitError ? explain(error, source) : error;
    } finally {
      await removeTree(home);
    }
  }

  async #repository(job: Job, git: Git, wanted: Wanted, directory: string): Promise<string> {
    const { commit, branch } = await this.#mirrors.clone(job, git, wanted, directory);
    await git.run(
      directory,
      "checkout",
      "--quiet",
      "--force",
      ...(branch ? ["-B", branch] : ["--detach"]),
      commit,
      "--",
    );
    return commit;
  }

  /** Not `git submodule update`, which would neither use the mirrors nor let each URL be checked first. */
  async #submodules(job: Job, git: Git, { url, depth }: GitSource): Promise<void> {
    const repositories = [{ directory: job.workspace, url }];
    for (const parent of repositories) {
      for (const { name, path, url, commit } of await listSubmodules(git, parent.directory, parent.url)) {
        if (repositories.length > MOST_SUBMODULES) throw tooManySubmodules();
        const directory = await makeDirectoryInside(parent.directory, path);
        // On a disk that ignores case, a link can take the place of a submodule's directory.
        if ((await readdir(directory)).length > 0) throw new CheckoutError("build", `Submodule ${path} is not empty.`);
        job.say(`Submodule ${relative(job.workspace, join(parent.directory, path))}`);
        await this.#repository(job, git, { url, ref: commit, depth }, directory);
        await git.run(parent.directory, "config", `submodule.${name}.url`, url);
        repositories.push({ directory, url });
      }
    }
  }
}

function explain(error: GitError, source: GitSource): CheckoutError {
  const advice =
    source.credentials === undefined
      ? "Name a team secret that can read it in source.credentials."
      : "Check the secret in source.credentials. It is sent only to the host of source.git.";
  return new CheckoutError(error.fault, error.why === "credentials" ? `${error.message}\n${advice}` : error.message);
}
