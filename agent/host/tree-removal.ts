import { execFile } from "node:child_process";
import { rmdirSync } from "node:fs";
import { rm } from "node:fs/promises";
import { promisify } from "node:util";
import { codeOf } from "../../protocol/errors.ts";

const exec = promisify(execFile);

/** Removes a directory whatever the modes inside it, without following links. Fails on another user's files. */
export async function removeTree(path: string): Promise<void> {
  try {
    return rmdirSync(path);
  } catch (error) {
    if (codeOf(error) === "ENOENT") return;
    if (codeOf(error) === "ENOTDIR") return rm(path, { force: true });
  }
  // Unlike fs.rm, the system's tools go deeper than the longest path, and take no memory of ours for a million files.
  const script = 'rm -rf -- "$1" 2>/dev/null || { chmod -R u+rwx -- "$1" 2>/dev/null; rm -rf -- "$1"; }';
  await exec("/bin/sh", ["-c", script, "sh", path]);
}
