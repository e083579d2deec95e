import type { Kysely } from "kysely";
import type { Tables } from "../tables.ts";

export async function up({ schema }: Kysely<Tables>): Promise<void> {
  await schema
    .createTable("sessions")
    .addColumn("hash", "text", (column) => column.notNull().primaryKey())
    .addColumn("tokenHash", "text", (column) => column.notNull())
    .addColumn("expiresAt", "bigint", (column) => column.notNull())
    .execute();
}
