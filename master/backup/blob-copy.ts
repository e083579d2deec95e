import { constants, copyFile, mkdir, readdir, stat } from "node:fs/promises";
import { join } from "node:path";
import { syncDirectory, syncFile, unlessMissing } from "../blobs/durable-files.ts";

/** Files on their way in, and the keys, which are copied by themselves. */
const NOT_BLOBS = new Set(["incoming", "keys"]);

export interface Tally {
  files: number;
  bytes: number;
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
    const copied = await unlessMissing(copyFile(source, target, constants.COPYFILE_FICLONE).then(() => stat(target)));
    if (!copied) continue;
    await syncFile(target);
    tally.files++;
    tally.bytes += copied.size;
  }
  await syncDirectory(to);
}
