import { type Kysely, type Migration, Migrator } from "kysely";
import { SetupError } from "../../protocol/options.ts";
import * as farm from "./migrations/001-farm.ts";
import * as sessions from "./migrations/002-sessions.ts";
import * as usage from "./migrations/003-usage.ts";
import * as apps from "./migrations/004-apps.ts";
import * as outsideFrameworks from "./migrations/005-outside-frameworks.ts";
import * as idOrder from "./migrations/006-id-order.ts";
import type { Tables } from "./tables.ts";

/** A released migration is never edited. A new one only adds, because an older leader may still be running. */
const MIGRATIONS: Record<string, Migration> = {
  "001-farm": farm,
  "002-sessions": sessions,
  "003-usage": usage,
  "004-apps": apps,
  "005-outside-frameworks": outsideFrameworks,
  "006-id-order": idOrder,
};

const migrator = (db: Kysely<Tables>) =>
  new Migrator({
    db,
    provider: { getMigrations: async () => MIGRATIONS },
    migrationTableName: "evenkeel_migrations",
    migrationLockTableName: "evenkeel_migrations_lock",
  });

export async function appliedMigrations(db: Kysely<Tables>): Promise<string[]> {
  const tables = await db.introspection.getTables();
  if (!tables.some((table) => table.name === "evenkeel_migrations")) return [];
  const migrations = db.withTables<{ evenkeel_migrations: { name: string } }>().selectFrom("evenkeel_migrations");
  return (await migrations.select("name").orderBy("name").execute()).map(({ name }) => name);
}

/** Only reads, so that a database from a later release is left as it was found. */
export async function refuseNewerSchema(db: Kysely<Tables>): Promise<void> {
  const unknown = (await appliedMigrations(db)).filter((name) => !Object.hasOwn(MIGRATIONS, name));
  if (unknown.length === 0) return;
  throw new SetupError(
    `The database was written by a newer evenkeel (it has the migration ${unknown.join(", ")}), and was left untouched. ` +
      "Run that version or a later one, or restore a backup made by this one.",
  );
}

export async function migrate(db: Kysely<Tables>, upTo?: string): Promise<void> {
  await refuseNewerSchema(db);
  const { error } = await (upTo === undefined ? migrator(db).migrateToLatest() : migrator(db).migrateTo(upTo));
  if (error) throw error;
}
