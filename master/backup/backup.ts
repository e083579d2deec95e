import { existsSync } from "node:fs";
import { copyFile, mkdir, readdir, writeFile } from "node:fs/promises";
import { join, relative } from "node:path";
import { sql } from "kysely";
import { SetupError } from "../../protocol/options.ts";
import { VERSION } from "../../protocol/version.ts";
import { syncFile, unlessMissing } from "../blobs/durable-files.ts";
import { KEY_FILES } from "../keys.ts";
import { connectPostgres } from "../store/postgres-connection.ts";
import { appliedMigrations, migrate, refuseNewerSchema } from "../store/schema.ts";
import { connectSqlite, SQLITE_FILE } from "../store/sqlite.ts";
import { copyBlobs } from "./blob-copy.ts";
import { BACKUP_FORMAT, type Manifest, writeManifest } from "./manifest.ts";
import { blobDirOf, failure, type Places, using } from "./places.ts";
import { copyTables } from "./table-copy.ts";

async function snapshotSqlite(source: string, file: string): Promise<void> {
  await using(connectSqlite(source), (db) => sql`vacuum into ${file}`.execute(db));
}

/** Into SQLite too, so that any backup can be restored to either database. */
async function snapshotPostgres(url: string, file: string): Promise<void> {
  await using(connectPostgres(url), async (source) => {
    await refuseNewerSchema(source);
    const latest = (await appliedMigrations(source)).at(-1);
    if (latest === undefined) throw new SetupError("That PostgreSQL database holds no farm. Check --database.");
    await using(connectSqlite(file), async (target) => {
      await migrate(target, latest);
      const snapshot = source.transaction().setIsolationLevel("repeatable read").setAccessMode("read only");
      await snapshot.execute((from) => target.transaction().execute((to) => copyTables(from, to)));
    });
  });
}

async function copyKeys(places: Places, destination: string): Promise<void> {
  const directory = places.database === undefined ? places.dataDir : join(blobDirOf(places), "keys");
  for (const name of Object.values(KEY_FILES)) {
    // A key that is given in the environment has no file.
    await unlessMissing(
      copyFile(join(directory, name), join(destination, name)).then(() => syncFile(join(destination, name))),
    );
  }
}

async function take(places: Places, destination: string, withBlobs: boolean): Promise<Manifest> {
  const source = join(places.dataDir, SQLITE_FILE);
  if (places.database === undefined && !existsSync(source)) {
    throw new SetupError(`There is no farm in ${places.dataDir}. Give the master's own --data-dir, or --database.`);
  }
  const tiers = withBlobs ? [blobDirOf(places), places.archiveDir ?? []].flat() : [];
  if (tiers[0] !== undefined && !existsSync(tiers[0])) {
    throw new SetupError(`There is no ${tiers[0]}. Give the master's own --blob-dir, or --no-blobs.`);
  }
  if (tiers.some((tier) => !relative(tier, destination).startsWith(".."))) {
    throw new SetupError("The backup would be inside a directory that it copies. Put it somewhere else.");
  }
  await mkdir(destination, { recursive: true, mode: 0o700 });
  if ((await readdir(destination)).length > 0)
    throw new SetupError(`${destination} is not empty. Name a new directory.`);

  const createdAt = new Date().toISOString();
  const file = join(destination, SQLITE_FILE);
  await writeFile(file, "", { mode: 0o600 });
  await (places.database === undefined ? snapshotSqlite(source, file) : snapshotPostgres(places.database, file));
  await syncFile(file);
  const { builds } = await using(connectSqlite(file), (db) =>
    db.selectFrom("builds").select(db.fn.countAll<number>().as("builds")).executeTakeFirstOrThrow(),
  );

  // The database first and the archive last: files are durable before the rows that name them, and move that way.
  const tally = { files: 0, bytes: 0 };
  for (const tier of tiers) await copyBlobs(tier, join(destination, "blobs"), tally);
  await copyKeys(places, destination);
  const manifest = { format: BACKUP_FORMAT, version: VERSION, createdAt, builds, ...tally };
  await writeManifest(destination, manifest);
  return manifest;
}

/** Copies a farm, which may be running, into a new directory. */
export const backUp = (places: Places, destination: string, { blobs }: { blobs: boolean }): Promise<Manifest> =>
  take(places, destination, blobs).catch(failure("The backup did not finish"));
