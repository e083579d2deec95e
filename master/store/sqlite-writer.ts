import {
  type CompiledQuery,
  type DatabaseConnection,
  type Driver,
  Kysely,
  type QueryResult,
  SqliteAdapter,
  SqliteIntrospector,
  SqliteQueryCompiler,
} from "kysely";
import Libsql from "libsql/promise";
import type { Tables } from "./tables.ts";

interface Statement {
  readonly reader: boolean;
  run(parameters: readonly unknown[]): { changes: number };
  all<Row>(parameters: readonly unknown[]): Promise<Row[]>;
}

/**
 * One connection, whose commits run on another thread. Statements only touch SQLite's page cache, but a commit waits for
 * the disk, and now and then for a checkpoint. Meanwhile the master goes on serving, and gathers the next commit.
 */
class WriterDriver implements Driver, DatabaseConnection {
  readonly #connection: Libsql;
  /** The store has only a few shapes of statement, so none is ever dropped. */
  readonly #statements = new Map<string, Statement>();
  #free: Promise<void> = Promise.resolve();
  #release = () => {};

  constructor(file: string) {
    this.#connection = new Libsql(file, {});
  }

  init(): Promise<void> {
    return this.#connection.exec(
      "pragma busy_timeout = 5000; pragma synchronous = full; pragma cache_size = -65536; pragma wal_autocheckpoint = 4000",
    );
  }

  async acquireConnection(): Promise<DatabaseConnection> {
    const before = this.#free;
    let release = () => {};
    this.#free = new Promise((resolve) => {
      release = resolve;
    });
    await before;
    this.#release = release;
    return this;
  }

  async releaseConnection(): Promise<void> {
    this.#release();
  }

  async executeQuery<Row>({ sql, parameters }: Pick<CompiledQuery, "sql" | "parameters">): Promise<QueryResult<Row>> {
    const statement: Statement = this.#statements.get(sql) ?? (await this.#connection.prepare(sql));
    this.#statements.set(sql, statement);
    if (statement.reader) return { rows: await statement.all<Row>(parameters) };
    return { rows: [], numAffectedRows: BigInt(statement.run(parameters).changes) };
  }

  streamQuery(): never {
    throw new Error("The writer's connection is not for reading.");
  }

  async beginTransaction(): Promise<void> {
    await this.executeQuery({ sql: "begin immediate", parameters: [] });
  }

  commitTransaction(): Promise<void> {
    return this.#connection.exec("commit");
  }

  async rollbackTransaction(): Promise<void> {
    // SQLite rolls back by itself on a full disk, and the error of a second rollback would hide that cause.
    await this.#connection.exec("rollback").catch(() => {});
  }

  async destroy(): Promise<void> {
    await this.acquireConnection();
    this.#connection.close();
  }
}

export function connectSqliteWriter(file: string): Kysely<Tables> {
  return new Kysely({
    dialect: {
      createDriver: () => new WriterDriver(file),
      createAdapter: () => new SqliteAdapter(),
      createQueryCompiler: () => new SqliteQueryCompiler(),
      createIntrospector: (db) => new SqliteIntrospector(db),
    },
  });
}
