import { existsSync } from "node:fs";
import { copyFile, mkdir, readFile, rename, rm } from "node:fs/promises";
import { join } from "node:path";
import { SetupError } from "../../protocol/options.ts";
import { syncDirectory, syncFile, unlessMissing } from "../blobs/durable-files.ts";
import { KEY_FILES } from "../keys.ts";
import { openPostgres } from "../store/postgres.ts";
import { migrate } from "../store/schema.ts";
import { connectSqlite, lockDataDirectory, SQLITE_FILE } from "../store/sqlite.ts";
import { copyBlobs } from "./blob-copy.ts";
import { type Manifest, readManifest } from "./manifest.ts";
import { blobDirOf, failure, type Places, using } from "./places.ts";
import { copyTables, isEmpty } from "./table-copy.ts";

const NEVER_OVERWRITES = "A restore never overwrites a farm";

async function restoreKeys(backup: string, directory: string): Promise<void> {
  await mkdir(directory, { recursive: true, mode: 0o700 });
  for (const name of Object.values(KEY_FILES)) {
    const [source, target] = [join(backup, name), join(directory, name)];
    const [key, present] = await Promise.all([source, target].map((file) => unlessMissing(readFile(file, "utf8"))));
    if (key === undefined || key === present) continue;
    if (present !== undefined) throw new SetupError(`${target} belongs to another farm. Move it away first.`);
    await copyFile(source, target);
    await syncFile(target);
  }
  await syncDirectory(directory);
}

async function restoreFiles(backup: string, places: Places): Promise<void> {
  await restoreKeys(backup, places.database === undefined ? places.dataDir : join(blobDirOf(places), "keys"));
  await copyBlobs(join(backup, "blobs"), blobDirOf(places), { files: 0, bytes: 0 });
}

async function intoSqlite(staged: string, backup: string, places: Places): Promise<void> {
  const file = join(places.dataDir, SQLITE_FILE);
  if (existsSync(file)) throw new SetupError(`${file} exists. ${NEVER_OVERWRITES}: give it a new --data-dir.`);
  await restoreFiles(backup, places);
  for (const leftover of ["-wal", "-shm"]) await rm(file + leftover, { force: true });
  await syncFile(staged);
  await rename(staged, file);
  await syncDirectory(places.dataDir);
}

async function intoPostgres(staged: string, backup: string, places: Places, url: string): Promise<void> {
  const database = openPostgres(url);
  try {
    const campaign = await database.campaign("");
    if (!campaign.won) throw new SetupError("A master is using that database. Stop every master first.");
    const { writer, release } = campaign.lease;
    try {
      if (!(await isEmpty(writer)))
        throw new SetupError(`That database is in use. ${NEVER_OVERWRITES}: make a new one.`);
      await restoreFiles(backup, places);
      await using(connectSqlite(staged), (from) => writer.transaction().execute((to) => copyTables(from, to)));
    } finally {
      await release();
    }
  } finally {
    await database.close();
  }
}

/** The database comes last and all at once, so a restore that fails can simply be run again. */
async function put(backup: string, places: Places): Promise<Manifest> {
  const manifest = await readManifest(backup);
  await mkdir(places.dataDir, { recursive: true, mode: 0o700 });
  const unlock = lockDataDirectory(places.dataDir);
  const staged = join(places.dataDir, `${SQLITE_FILE}.restoring`);
  try {
    await copyFile(join(backup, SQLITE_FILE), staged);
    await using(connectSqlite(staged), migrate);
    if (places.database === undefined) await intoSqlite(staged, backup, places);
    else await intoPostgres(staged, backup, places, places.database);
    return manifest;
  } finally {
    await rm(staged, { force: true });
    unlock();
  }
}

/** Makes a farm from a backup, on either kind of database. */
export const restore = (backup: string, places: Places): Promise<Manifest> =>
  put(backup, places).catch(failure("The restore did not finish"));
