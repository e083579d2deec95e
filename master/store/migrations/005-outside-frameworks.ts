import { type ColumnDefinitionBuilder, type Kysely, sql } from "kysely";
import type { Tables } from "../tables.ts";

const required = (column: ColumnDefinitionBuilder) => column.notNull();
const key = (column: ColumnDefinitionBuilder) => column.notNull().primaryKey();

export async function up({ schema }: Kysely<Tables>): Promise<void> {
  const statements = [
    schema
      .createTable("outside_frameworks")
      .addColumn("id", "text", key)
      .addColumn("team", "text", required)
      .addColumn("clientId", "text", required)
      .addColumn("name", "text", required)
      .addColumn("failoverMs", "bigint", required)
      .addColumn("createdAt", "bigint", required)
      .addColumn("removeAt", "bigint")
      .addColumn("removedAt", "bigint")
      .addColumn("message", "text"),
    schema.createIndex("outside_frameworks_by_client").on("outside_frameworks").columns(["team", "clientId"]),
    schema.createIndex("outside_frameworks_by_removal").on("outside_frameworks").column("removedAt"),

    schema
      .createTable("outside_tasks")
      .addColumn("id", "text", key)
      .addColumn("clientId", "text", required)
      .addColumn("acknowledged", "text", required),
    schema
      .createIndex("outside_tasks_unsettled")
      .on("outside_tasks")
      .column("id")
      .where(sql.ref("acknowledged"), "<>", "end"),

    schema.createTable("outside_specs").addColumn("id", "text", key).addColumn("spec", "text", required),
  ];
  for (const statement of statements) await statement.execute();
}
