import { type ColumnDefinitionBuilder, type Kysely, sql } from "kysely";
import type { Tables } from "../tables.ts";

const required = (column: ColumnDefinitionBuilder) => column.notNull();

export async function up({ schema }: Kysely<Tables>): Promise<void> {
  const byEnd = (table: string) =>
    schema.createIndex(`${table}_by_end`).on(table).column("finishedAt").where(sql.ref("finishedAt"), "is not", null);
  const statements = [
    schema
      .createTable("rollups")
      .addColumn("step", "text", required)
      .addColumn("start", "bigint", required)
      .addColumn("team", "text", required)
      .addColumn("cpuSeconds", "double precision", required)
      .addColumn("memGiBSeconds", "double precision", required)
      .addColumn("shareSeconds", "double precision", required)
      .addColumn("succeeded", "integer", required)
      .addColumn("failed", "integer", required)
      .addColumn("cancelled", "integer", required)
      .addColumn("waits", "text", required)
      .addPrimaryKeyConstraint("rollups_key", ["step", "start", "team"]),
    schema.createIndex("rollups_by_team").on("rollups").columns(["team", "step", "start"]),
    byEnd("builds"),
    byEnd("tasks"),
  ];
  for (const statement of statements) await statement.execute();
}
