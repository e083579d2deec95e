import { randomUUID } from "node:crypto";
import { type FileHandle, open, rename, rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import { closing, syncDirectory, withParents } from "./durable-files.ts";

/** Where files are put together, in each tier. Retention removes what a crash leaves there. */
export const INCOMING = "incoming";

/** Makes a file under `root` that appears whole and durable, or not at all. `fill` writes it and gives its name. */
export async function publish(root: string, fill: (file: FileHandle) => Promise<string>): Promise<void> {
  const draft = join(root, INCOMING, randomUUID());
  try {
    const path = await closing(await withParents(draft, () => open(draft, "wx")), async (file) => {
      const name = await fill(file);
      await file.sync();
      return join(root, name);
    });
    await withParents(path, () => rename(draft, path));
    await syncDirectory(dirname(path));
  } finally {
    await rm(draft, { force: true });
  }
}
