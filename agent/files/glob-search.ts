import { readdir } from "node:fs/promises";
import { join, posix } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import { Script } from "node:vm";
import picomatch from "picomatch";
import { messageOf } from "../../protocol/errors.ts";
import type { Job } from "./job.ts";
import { inspect, resolveInside } from "./workspace-paths.ts";

const MOST_ENTRIES = 2_000_000;
const MATCH_BATCH = 1000;
const MATCH_TIMEOUT_MS = 2000;
const MOST_REMARKS = 20;

export interface FoundFile {
  /** As the glob matched it, relative to the workspace. */
  readonly path: string;
  /** A regular file inside the workspace. */
  readonly realPath: string;
}

/**
 * The files that match a glob and none that begins with "!", in order. A directory stands for all that is in it.
 * Wildcards do not go through links to directories. What is left out for a reason, and each glob that finds nothing,
 * is said in the log after `topic`.
 */
export async function findFiles(job: Job, globs: readonly string[], topic: string): Promise<FoundFile[]> {
  const isExclusion = (glob: string) => glob.startsWith("!") && !glob.startsWith("!(");
  const excluded = matcher(globs.filter(isExclusion).map((glob) => tidy(glob.slice(1))));
  const skip = remarks(job, topic);
  const found = new Map<string, FoundFile>();
  for (const glob of globs.filter((glob) => !isExclusion(glob))) {
    try {
      const included = matcher([tidy(glob)]);
      const matches = await matching(
        await candidates(job, tidy(glob), skip),
        (path) => included(path) && !excluded(path),
      );
      if (matches.length === 0) job.say(`${topic}: nothing matches ${glob}`);
      for (const path of matches) {
        const realPath = await regularFile(job.workspace, path).catch((error) => skip(path, messageOf(error)));
        if (realPath) found.set(path, { path, realPath });
      }
    } catch (error) {
      job.signal.throwIfAborted();
      skip(glob, messageOf(error));
    }
  }
  return [...found.values()].sort((a, b) => (a.path < b.path ? -1 : 1));
}

/** A function that says why a file is left out, until that has been said too often. */
export function remarks(job: Job, topic: string): (path: string, reason: string) => undefined {
  let count = 0;
  return (path, reason) => {
    if (++count <= MOST_REMARKS) job.say(`${topic}: left out ${JSON.stringify(path)}: ${reason}`);
    else if (count === MOST_REMARKS + 1) job.say(`${topic}: more files were left out`);
  };
}

const tidy = (glob: string) => posix.normalize(glob).replace(/\/$/, "").replace(/^\.$/, "**");

function matcher(globs: string[]): (path: string) => boolean {
  return picomatch(
    globs.flatMap((glob) => [glob, `${glob}/**`]),
    { dot: true, nonegate: true },
  );
}

async function regularFile(workspace: string, path: string): Promise<string> {
  const real = await resolveInside(workspace, path);
  if (real === undefined)
    throw new Error(path.includes("\uFFFD") ? "its name is not UTF-8" : "it is a link to nothing");
  const found = await inspect(real);
  if (!found?.isFile())
    throw new Error(found?.isDirectory() ? "it is a link to a directory" : "it is not a regular file");
  return real;
}

/** All but the directories under the part of the glob that has no wildcard. */
async function candidates(job: Job, glob: string, skip: (path: string, reason: string) => void): Promise<string[]> {
  // A name such as "app (1).apk" is taken as it stands, if there is such a file.
  const base = (await inspect(join(job.workspace, glob))) ? glob : picomatch.scan(glob, { unescape: true }).base;
  const root = await resolveInside(job.workspace, base);
  if (root === undefined) return [];
  if (!(await inspect(root))?.isDirectory()) return [base];
  const paths: string[] = [];
  const directories = [""];
  for (const directory of directories) {
    job.signal.throwIfAborted();
    const entries = await readdir(join(root, directory), { withFileTypes: true }).catch((error) => {
      skip(join(base, directory), messageOf(error));
      return [];
    });
    for (const entry of entries) {
      if (entry.name === ".git") continue;
      if (entry.isDirectory()) directories.push(join(directory, entry.name));
      else paths.push(join(base, directory, entry.name));
    }
    if (paths.length + directories.length > MOST_ENTRIES) throw new Error(`it covers more than ${MOST_ENTRIES} files`);
  }
  return paths;
}

const filterBatch = new Script("batch.filter((path) => matches(path))");

/** A glob becomes a regular expression that can backtrack for years, and only `vm` can put a time limit on one. */
async function matching(paths: readonly string[], matches: (path: string) => boolean): Promise<string[]> {
  const kept: string[] = [];
  for (let i = 0; i < paths.length; i += MATCH_BATCH) {
    const batch = paths.slice(i, i + MATCH_BATCH);
    try {
      kept.push(...filterBatch.runInNewContext({ batch, matches }, { timeout: MATCH_TIMEOUT_MS }));
    } catch (cause) {
      throw new Error("it takes too long to match", { cause });
    }
    await nextTurn();
  }
  return kept;
}
