// The thread that writes to SQLite. While it works and waits for the disk, the master serves, and gathers the next commit.
import { parentPort, workerData } from "node:worker_threads";
import Libsql from "libsql";
import { answerQuestions } from "../thread.ts";
import type { Statement, Transaction } from "./database.ts";

export type SqliteOrder = Transaction | "close";

const MOST_STATEMENTS = 512;

const connection = new Libsql(workerData);
connection.exec(
  "pragma busy_timeout = 5000; pragma synchronous = full; pragma cache_size = -16384; pragma wal_autocheckpoint = 4000",
);
const statements = new Map<string, Libsql.Statement>();

/** Gives the number of rows changed. */
function run({ sql, parameters }: Statement): number {
  let statement = statements.get(sql);
  if (!statement) {
    if (statements.size >= MOST_STATEMENTS) statements.clear();
    statement = connection.prepare(sql);
    statements.set(sql, statement);
  }
  return statement.run(parameters).changes;
}

function commit({ fence, changes }: Transaction): boolean {
  connection.exec("begin immediate");
  try {
    if (run(fence) === 0) return false;
    for (const change of changes) run(change);
    connection.exec("commit");
    return true;
  } finally {
    // SQLite rolls back by itself on a full disk, and the error of a second rollback would hide that cause.
    if (connection.inTransaction) connection.exec("rollback");
  }
}

function close(): boolean {
  connection.close();
  setImmediate(() => parentPort?.close());
  return true;
}

answerQuestions((order: SqliteOrder) => (order === "close" ? close() : commit(order)));
