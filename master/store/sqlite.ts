import { closeSync, openSync } from "node:fs";
import { join } from "node:path";
import { Kysely, SqliteAdapter, type SqliteDatabase, SqliteDialect, type SqliteStatement, sql } from "kysely";
import Libsql from "libsql";
import { messageOf } from "../../protocol/errors.ts";
import { SetupError } from "../../protocol/options.ts";
import { Thread } from "../thread.ts";
import { beginTerm, type Database, type Lease } from "./database.ts";
import { migrate, refuseNewerSchema } from "./schema.ts";
import type { SqliteOrder } from "./sqlite-thread.ts";
import type { Tables } from "./tables.ts";

export const SQLITE_FILE = "evenkeel.db";
const MOST_STATEMENTS = 512;

/** SQLite can roll a schema change back, so a crash need not leave half a migration. Kysely assumes that it cannot. */
class TransactionalAdapter extends SqliteAdapter {
  override get supportsTransactionalDdl(): boolean {
    return true;
  }
}

class Dialect extends SqliteDialect {
  override createAdapter(): SqliteAdapter {
    return new TransactionalAdapter();
  }
}

/** Kysely prepares every query anew, which costs more than running it. */
function reusingStatements(connection: Libsql.Database): SqliteDatabase {
  const statements = new Map<string, SqliteStatement>();

  function prepare(text: string): SqliteStatement {
    const statement = connection.prepare(text);
    return {
      reader: statement.reader,
      all: (parameters) => statement.all(parameters),
      iterate: (parameters) => statement.iterate(parameters),
      run(parameters) {
        // SQLite rolls back by itself on a full disk, and the error of a second rollback would hide that cause.
        if (text === "rollback" && !connection.inTransaction) return { changes: 0, lastInsertRowid: 0 };
        return statement.run(parameters);
      },
    };
  }

  return {
    close: () => connection.close(),
    prepare(text) {
      if (statements.size >= MOST_STATEMENTS) statements.clear();
      const statement = statements.get(text) ?? prepare(text);
      statements.set(text, statement);
      return statement;
    },
  };
}

/** A connection that takes no part in leadership. */
export function connectSqlite(file: string): Kysely<Tables> {
  const connection = new Libsql(file);
  connection.exec("pragma busy_timeout = 5000; pragma synchronous = full; pragma cache_size = -8192");
  return new Kysely({ dialect: new Dialect({ database: reusingStatements(connection) }) });
}

/** Holds a lock that the kernel drops when the process dies, so there is never a stale one to clean up. */
export function lockDataDirectory(dataDir: string): () => void {
  const lock = new Libsql(join(dataDir, "master.lock"));
  try {
    lock.exec("pragma journal_mode = memory; begin exclusive");
  } catch (error) {
    lock.close();
    if (!(error instanceof Libsql.SqliteError) || error.code !== "SQLITE_BUSY") throw error;
    throw new SetupError(
      `Another master is using ${dataDir}. Stop it, or give this one its own --data-dir. ` +
        "To run several masters, give them a PostgreSQL --database.",
    );
  }
  return () => {
    lock.exec("rollback");
    lock.close();
  };
}

export async function openSqlite(dataDir: string): Promise<Database> {
  const unlock = lockDataDirectory(dataDir);
  const file = join(dataDir, SQLITE_FILE);
  try {
    closeSync(openSync(file, "a", 0o600));
    const db = connectSqlite(file);
    await refuseNewerSchema(db);
    await sql`pragma journal_mode = wal`.execute(db);
    await migrate(db);
    const thread = new Thread<SqliteOrder, boolean>("#sqlite-thread", file);
    return {
      db,
      async campaign(url) {
        const lease: Lease = {
          term: await beginTerm(db, url),
          writer: db,
          durationMs: undefined,
          lost: new AbortController().signal,
          commit: (transaction) => thread.ask(transaction),
          release: async () => {},
        };
        return { won: true, lease };
      },
      async close() {
        await thread.ask("close");
        await db.destroy();
        unlock();
      },
    };
  } catch (error) {
    unlock();
    if (error instanceof SetupError) throw error;
    throw new SetupError(`Cannot open ${file}: ${messageOf(error)}.`, { cause: error });
  }
}
