import { type Kysely, PostgresAdapter, sql } from "kysely";
import type { Tables } from "../tables.ts";

const ID_COLUMNS = [
  ["builds", "id"],
  ["specs", "id"],
  ["tasks", "id"],
  ["tasks", "owner"],
  ["outside_frameworks", "id"],
  ["outside_tasks", "id"],
  ["outside_specs", "id"],
] as const;

/** Ids must sort byte by byte, as SQLite's do. In a Danish database "aa" comes after "z", and in a Czech one "ch" after "h". */
export async function up(db: Kysely<Tables>): Promise<void> {
  if (!(db.getExecutor().adapter instanceof PostgresAdapter)) return;
  for (const [table, column] of ID_COLUMNS) {
    await sql`alter table ${sql.table(table)} alter column ${sql.ref(column)} type text collate "C"`.execute(db);
  }
}
