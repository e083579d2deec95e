import type { Kysely } from "kysely";
import type { Statement } from "./database.ts";
import { FIXED, KEYS, type KeyOf, type TableName, type Tables } from "./tables.ts";

type Row = Readonly<Record<string, unknown>>;
type AnyTables = Kysely<Record<string, Row>>;

interface Change {
  readonly kind: "put" | "remove";
  readonly row: Row;
}

/** Sizes are powers of two, so that a few prepared statements serve every batch. */
function* chunks<Item>(items: readonly Item[]): Generator<Item[]> {
  for (let start = 0, size = 256; start < items.length; start += size) {
    while (size > items.length - start) size /= 2;
    yield items.slice(start, start + size);
  }
}

/** Each shape of upsert that one database has been sent. Compiling one costs more than running it. */
export type Upserts = Map<string, string>;

function compileUpsert(db: AnyTables, table: TableName, columns: readonly string[], count: number): string {
  const key: readonly string[] = KEYS[table];
  const changing = columns.filter((column) => !key.includes(column) && !FIXED[table]?.includes(column));
  return db
    .insertInto(table)
    .values(Array.from({ length: count }, () => Object.fromEntries(columns.map((column) => [column, 0]))))
    .onConflict((conflict) =>
      conflict
        .columns([...key])
        .doUpdateSet(({ ref }) => Object.fromEntries(changing.map((column) => [column, ref(`excluded.${column}`)]))),
    )
    .compile().sql;
}

function upsert(db: AnyTables, upserts: Upserts, table: TableName, rows: readonly Row[]): Statement {
  const columns = Object.keys(rows[0] ?? {});
  const shape = `${table} ${rows.length} ${columns}`;
  const sql = upserts.get(shape) ?? compileUpsert(db, table, columns, rows.length);
  upserts.set(shape, sql);
  const parameters: unknown[] = [];
  for (const row of rows) for (const column of columns) parameters.push(row[column]);
  return { sql, parameters };
}

function remove(db: AnyTables, table: TableName, rows: readonly Row[]): Statement {
  const { sql, parameters } = db
    .deleteFrom(table)
    .where((where) => where.or(rows.map((row) => where.and(KEYS[table].map((key) => where(key, "=", row[key]))))))
    .compile();
  return { sql, parameters };
}

/** The changes of one commit. Only the last change to each row is written. */
export class Batch {
  readonly #tables = new Map<TableName, Map<string, Change>>();

  put<Table extends TableName>(table: Table, row: Tables[Table]): void {
    this.#add(table, { kind: "put", row: { ...row } });
  }

  remove<Table extends TableName>(table: Table, key: KeyOf<Table>): void {
    this.#add(table, { kind: "remove", row: key });
  }

  /** In the dialect of `db`. */
  statements(db: Kysely<Tables>, upserts: Upserts = new Map()): Statement[] {
    // `put` and `remove` have checked each row against its table; from here on every table is treated alike.
    const anyTables = db as unknown as AnyTables;
    const statements: Statement[] = [];
    for (const [table, changes] of this.#tables) {
      const rows: Record<Change["kind"], Row[]> = { put: [], remove: [] };
      for (const { kind, row } of changes.values()) rows[kind].push(row);
      for (const chunk of chunks(rows.remove)) statements.push(remove(anyTables, table, chunk));
      for (const chunk of chunks(rows.put)) statements.push(upsert(anyTables, upserts, table, chunk));
    }
    return statements;
  }

  #add(table: TableName, change: Change): void {
    const changes = this.#tables.get(table) ?? new Map<string, Change>();
    this.#tables.set(table, changes);
    changes.set(KEYS[table].map((column) => change.row[column]).join("\0"), change);
  }
}
