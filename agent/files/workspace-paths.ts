import type { Stats } from "node:fs";
import { lstat, mkdir, readdir, realpath } from "node:fs/promises";
import { join, relative, sep } from "node:path";
import { hasCode } from "../../protocol/errors.ts";
import { removeTree } from "../host/tree-removal.ts";

/*
 * A workspace is its build's to fill, links included, and the agent reads and writes it with more rights than the
 * build has. These checks are sound because they are made only while nothing of the task is running.
 */

export async function unlessMissing<T>(operation: Promise<T>): Promise<T | undefined> {
  try {
    return await operation;
  } catch (error) {
    if (hasCode(error, "ENOENT", "ENOTDIR")) return undefined;
    throw error;
  }
}

export const inspect = (path: string | Buffer): Promise<Stats | undefined> => unlessMissing(lstat(path));

/** What `path` leads to once its links are followed, or nothing if there is no such file. */
export async function resolveInside(workspace: string, path: string): Promise<string | undefined> {
  const real = await unlessMissing(realpath(join(workspace, path)));
  if (real !== undefined && relative(await realpath(workspace), real).split(sep)[0] === "..") {
    throw new Error("it leads out of the workspace");
  }
  return real;
}

/** Makes `path` and the directories above it, following only links that stay inside, and gives its real path. */
export async function makeDirectoryInside(workspace: string, path: string): Promise<string> {
  let reached = ".";
  for (const part of path.split("/")) {
    if (part === "..") throw new Error("it leads out of the workspace");
    reached = join(reached, part);
    const found = await inspect(join(workspace, reached));
    if (!found) await mkdir(join(workspace, reached));
    else if (found.isSymbolicLink() && !(await resolveInside(workspace, reached))) {
      throw new Error(`${reached} is a link to nothing`);
    }
  }
  return realpath(join(workspace, reached));
}

export async function emptyDirectory(directory: string): Promise<void> {
  for (const name of await readdir(directory)) await removeTree(join(directory, name));
}
