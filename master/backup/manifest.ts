import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { z } from "zod";
import { SetupError } from "../../protocol/options.ts";
import { syncDirectory, unlessMissing } from "../blobs/durable-files.ts";

const FILE = "backup.json";
export const BACKUP_FORMAT = 1;

const Manifest = z.object({
  format: z.int(),
  version: z.string(),
  createdAt: z.string(),
  builds: z.int(),
  files: z.int(),
  bytes: z.int(),
});
export type Manifest = z.output<typeof Manifest>;

/** Written last: a directory without one is a backup that did not finish. */
export async function writeManifest(backup: string, manifest: Manifest): Promise<void> {
  await writeFile(join(backup, FILE), `${JSON.stringify(manifest, null, 2)}\n`, { flush: true });
  await syncDirectory(backup);
}

export async function readManifest(backup: string): Promise<Manifest> {
  const text = await unlessMissing(readFile(join(backup, FILE), "utf8"));
  if (text === undefined) throw new SetupError(`${backup} has no ${FILE}, so it is not a backup, or not a whole one.`);
  let manifest: Manifest;
  try {
    manifest = Manifest.parse(JSON.parse(text));
  } catch (error) {
    throw new SetupError(`${join(backup, FILE)} is damaged.`, { cause: error });
  }
  if (manifest.format <= BACKUP_FORMAT) return manifest;
  throw new SetupError(`${backup} was made by evenkeel ${manifest.version}. Restore it with that version or later.`);
}
