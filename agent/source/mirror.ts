import { createHash } from "node:crypto";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { inspect } from "../files/workspace-paths.ts";
import { CheckoutError } from "./checkout-error.ts";
import type { Git } from "./git.ts";
import { failedFor } from "./git-errors.ts";

export interface Wanted {
  readonly url: string;
  readonly ref: string | undefined;
  /** 0 is all of the history, with every branch and tag. */
  readonly depth: number;
}

export interface Revision {
  readonly commit: string;
  /** What to fetch from the mirror: the commit, or a tag of it. */
  readonly object: string;
  readonly branch?: string | undefined;
  readonly tag?: string | undefined;
}

const EVERYTHING = ["+refs/heads/*:refs/heads/*", "+refs/tags/*:refs/tags/*"];
const MAY_BE_COMMIT = /^[0-9a-f]{4,64}$/i;

/** Brings what is wanted from the server into a bare repository, and no more history than that needs. */
export async function updateMirror(git: Git, mirror: string, { url, ref, depth }: Wanted): Promise<Revision> {
  const name = ref ?? "HEAD";
  // What was fetched keeps a name, so that the next fetch can say what it has. There are only 256, however many refs.
  const slot = `refs/wanted/${createHash("sha256").update(name).digest("hex").slice(0, 2)}`;
  const isShallow = async () => (await inspect(join(mirror, "shallow"))) !== undefined;
  const fetchEverything = async () =>
    git.fetch(mirror, url, ["--prune", ...((await isShallow()) ? ["--unshallow"] : [])], EVERYTHING);
  const fetchRef = (...options: string[]) => git.fetch(mirror, url, options, [`+${name}:${slot}`]);

  if (depth === 0) await fetchEverything();
  // A mirror that has all of the history keeps it.
  const isWhole = depth === 0 || (!(await isShallow()) && (await git.run(mirror, "for-each-ref", "--count=1")) !== "");
  try {
    await fetchRef(...(isWhole ? [] : [`--depth=${depth}`])).catch((error) =>
      failedFor(error, "no-shallow") ? fetchRef() : Promise.reject(error),
    );
    return await fetched(git, mirror, slot, name);
  } catch (error) {
    if (!failedFor(error, "unknown-ref")) throw error;
  }

  // The hash is abbreviated, or the server gives out only the tips of its refs.
  if (MAY_BE_COMMIT.test(name) && depth > 0) await fetchEverything();
  const commit = MAY_BE_COMMIT.test(name) ? await git.commitOf(mirror, name) : undefined;
  if (commit) return { commit, object: commit };
  const what = ref === undefined ? "default branch" : `branch, tag or commit "${ref}"`;
  throw new CheckoutError("build", `${url} has no ${what}.`);
}

async function fetched(git: Git, mirror: string, slot: string, name: string): Promise<Revision> {
  const commit = await git.commitOf(mirror, slot);
  if (!commit) throw new CheckoutError("build", `"${name}" is not a commit.`);
  // Git records what it took the name to be: "<object>\t\tbranch 'main' of <url>".
  const record = await readFile(join(mirror, "FETCH_HEAD"), "utf8");
  const [, object = commit, kind, short] = /^(\w+)\t.*?\t(?:(branch|tag) '(\S+)' of )?/.exec(record) ?? [];
  return { commit, object, branch: kind === "branch" ? short : undefined, tag: kind === "tag" ? short : undefined };
}
