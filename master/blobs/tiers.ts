import { type FileHandle, open } from "node:fs/promises";
import { join } from "node:path";
import { unlessMissing } from "./durable-files.ts";

/** Files are written to the blob directory. Retention may move them to the same place under the archive directory. */
export interface Tiers {
  readonly blobDir: string;
  readonly archiveDir?: string | undefined;
}

export type TaskFolder = "logs" | "artifacts";

/** Task ids begin with the time, so each directory holds the tasks of one period. */
export const taskFile = (folder: TaskFolder, taskId: string, extension: string): string =>
  join(folder, taskId.slice(0, 4), `${taskId}${extension}`);

/** In the order that files move, so that one that is moving is found in one place or the other. */
export async function openInTiers({ blobDir, archiveDir }: Tiers, name: string): Promise<FileHandle | undefined> {
  const file = await unlessMissing(open(join(blobDir, name)));
  return file ?? (archiveDir === undefined ? undefined : unlessMissing(open(join(archiveDir, name))));
}
