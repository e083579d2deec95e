import { type ColumnDefinitionBuilder, type Kysely, sql } from "kysely";
import type { Tables } from "../tables.ts";

const required = (column: ColumnDefinitionBuilder) => column.notNull();
const key = (column: ColumnDefinitionBuilder) => column.notNull().primaryKey();

export async function up(db: Kysely<Tables>): Promise<void> {
  const { schema } = db;
  const statements = [
    schema
      .createTable("leader")
      .addColumn("id", "integer", key)
      .addColumn("term", "bigint", required)
      .addColumn("beat", "bigint", required)
      .addColumn("url", "text", required),
    db.insertInto("leader").values({ id: 1, term: 0, beat: 0, url: "" }),

    schema.createTable("settings").addColumn("name", "text", key).addColumn("value", "text", required),

    schema
      .createTable("roles")
      .addColumn("name", "text", key)
      .addColumn("weight", "double precision", required)
      .addColumn("limit", "text", required),

    schema
      .createTable("teams")
      .addColumn("name", "text", key)
      .addColumn("role", "text", required)
      .addColumn("weight", "double precision", required)
      .addColumn("limit", "text", required)
      .addColumn("allow", "text", required),

    schema.createTable("labels").addColumn("name", "text", key).addColumn("spec", "text", required),

    schema
      .createTable("tokens")
      .addColumn("id", "text", key)
      .addColumn("hash", "text", required)
      .addColumn("kind", "text", required)
      .addColumn("team", "text")
      .addColumn("name", "text")
      .addColumn("createdAt", "bigint", required),

    schema
      .createTable("secrets")
      .addColumn("team", "text", required)
      .addColumn("kind", "text", required)
      .addColumn("key", "text", required)
      .addColumn("username", "text")
      .addColumn("sealed", "text", required)
      .addColumn("updatedAt", "bigint", required)
      .addPrimaryKeyConstraint("secrets_key", ["team", "kind", "key"]),

    schema
      .createTable("agents")
      .addColumn("name", "text", key)
      .addColumn("credentialHash", "text", required)
      .addColumn("profile", "text", required)
      .addColumn("standing", "text", required)
      .addColumn("draining", "integer", required)
      .addColumn("drainDeadline", "bigint")
      .addColumn("since", "bigint", required),

    schema
      .createTable("builds")
      .addColumn("id", "text", key)
      .addColumn("team", "text", required)
      .addColumn("name", "text", required)
      .addColumn("state", "text", required)
      .addColumn("reason", "text")
      .addColumn("message", "text")
      .addColumn("exitCode", "integer")
      .addColumn("agent", "text")
      .addColumn("attempt", "integer", required)
      .addColumn("resources", "text", required)
      .addColumn("priority", "integer", required)
      .addColumn("commit", "text")
      .addColumn("retryOf", "text")
      .addColumn("cancelRequested", "integer", required)
      .addColumn("retriesUsed", "integer", required)
      .addColumn("excused", "integer", required)
      .addColumn("avoid", "text", required)
      .addColumn("submittedAt", "bigint", required)
      .addColumn("queuedAt", "bigint", required)
      .addColumn("startedAt", "bigint")
      .addColumn("finishedAt", "bigint"),
    schema.createIndex("builds_by_state").on("builds").columns(["state", "id"]),
    schema.createIndex("builds_by_team").on("builds").columns(["team", "id"]),
    schema.createIndex("builds_by_team_and_state").on("builds").columns(["team", "state", "id"]),

    schema
      .createTable("specs")
      .addColumn("id", "text", key)
      .addColumn("spec", "text", required)
      .addColumn("idempotencyKey", "text")
      .addColumn("requestHash", "text"),
    schema
      .createIndex("specs_by_idempotency_key")
      .on("specs")
      .column("idempotencyKey")
      .where("idempotencyKey", "is not", null),

    schema
      .createTable("tasks")
      .addColumn("id", "text", key)
      .addColumn("kind", "text", required)
      .addColumn("framework", "text", required)
      .addColumn("team", "text", required)
      .addColumn("owner", "text", required)
      .addColumn("name", "text", required)
      .addColumn("agent", "text", required)
      .addColumn("pools", "text", required)
      .addColumn("timeoutMs", "bigint")
      .addColumn("preemptible", "integer", required)
      .addColumn("logLimitBytes", "bigint", required)
      .addColumn("status", "text", required)
      .addColumn("stop", "text", required)
      .addColumn("outcome", "text", required)
      .addColumn("startedAt", "bigint", required)
      .addColumn("finishedAt", "bigint"),
    schema.createIndex("tasks_by_owner").on("tasks").columns(["owner", "id"]),
    schema.createIndex("tasks_unfinished").on("tasks").column("id").where(sql.ref("finishedAt"), "is", null),
  ];
  for (const statement of statements) await statement.execute();
}
