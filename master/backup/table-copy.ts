import { type Kysely, sql } from "kysely";
import { Batch } from "../store/batch.ts";
import { execute } from "../store/database.ts";
import { KEYS, TABLE_NAMES, type TableName, type Tables } from "../store/tables.ts";

const PAGE_SIZE = 1024;

async function copyTable<Table extends TableName>(from: Kysely<Tables>, to: Kysely<Tables>, table: Table) {
  const key: readonly string[] = KEYS[table];
  const columns = sql.join(key.map((column) => sql.ref(column)));
  for (let after = sql``; ; ) {
    const page = sql<Tables[Table]>`select * from ${sql.table(table)} ${after} order by ${columns} limit ${PAGE_SIZE}`;
    const { rows } = await page.execute(from);
    const batch = new Batch();
    for (const row of rows) batch.put(table, row);
    for (const statement of batch.statements(to)) await execute(to, statement);
    const last = rows[PAGE_SIZE - 1];
    if (!last) return;
    after = sql`where (${columns}) > (${sql.join(key.map((column) => Reflect.get(last, column)))})`;
  }
}

/** Between two databases of either kind that have had the same migrations. */
export async function copyTables(from: Kysely<Tables>, to: Kysely<Tables>): Promise<void> {
  const present = new Set((await from.introspection.getTables()).map(({ name }) => name));
  for (const table of TABLE_NAMES) if (present.has(table)) await copyTable(from, to, table);
}

export async function isEmpty(db: Kysely<Tables>): Promise<boolean> {
  for (const table of TABLE_NAMES) {
    if ((await sql`select 1 from ${sql.table(table)} limit 1`.execute(db)).rows.length > 0) return false;
  }
  return true;
}
