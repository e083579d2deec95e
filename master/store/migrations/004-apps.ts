import type { Kysely } from "kysely";
import type { Tables } from "../tables.ts";

export async function up(db: Kysely<Tables>): Promise<void> {
  await db.schema
    .createTable("apps")
    .addColumn("name", "text", (column) => column.notNull().primaryKey())
    .addColumn("team", "text", (column) => column.notNull())
    .addColumn("state", "text", (column) => column.notNull())
    .execute();
}
