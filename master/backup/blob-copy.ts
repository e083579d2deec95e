import type { Stats } from "node:fs";
import { constants, copyFile, mkdir, readdir, stat, utimes } from "node:fs/promises";
import { join } from "node:path";
import { syncDirectory, syncFile, unlessMissing } from "../blobs/durable-files.ts";

/** Files on their way in, and the keys, which are copied by themselves. */
const NOT_BLOBS = new Set(["incoming", "keys"]);

export interface Tally {
  files: number;
  bytes: number;
}

/** Retention goes by a file's time. */
async function copyWithTimes(source: string, target: string): Promise<Stats> {
  const { atime, mtime } = await stat(source);
  await copyFile(source, target, constants.COPYFILE_FICLONE);
  await utimes(target, atime, mtime);
  return stat(target);
}

/** Adds one blob or archive directory to another. A file that retention takes away meanwhile is passed over. */
export async function copyBlobs(from: string, to: string, tally: Tally, skip = NOT_BLOBS): Promise<void> {
  await mkdir(to, { recursive: true, mode: 0o700 });
  for (const entry of (await unlessMissing(readdir(from, { withFileTypes: true }))) ?? []) {
    if (skip.has(entry.name)) continue;
    const [source, target] = [join(from, entry.name), join(to, entry.name)];
    if (entry.isDirectory()) {
      await copyBlobs(source, target, tally, new Set());
      continue;
    }
    const copied = await unlessMissing(copyWithTimes(source, target));
    if (!copied) continue;
    await syncFile(target);
    tally.files++;
    tally.bytes += copied.size;
  }
  await syncDirectory(to);
}
