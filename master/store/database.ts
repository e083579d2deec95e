import { CompiledQuery, type Kysely, type QueryResult } from "kysely";
import type { Tables } from "./tables.ts";

export type Statement = Pick<CompiledQuery, "sql" | "parameters">;

export const execute = (db: Kysely<Tables>, { sql, parameters }: Statement): Promise<QueryResult<unknown>> =>
  db.executeQuery(CompiledQuery.raw(sql, [...parameters]));

export interface Transaction {
  /** Runs first. Unless it changes a row, nothing is committed. */
  readonly fence: Statement;
  readonly changes: readonly Statement[];
}

/** The right to write, which one master has at a time. */
export interface Lease {
  readonly term: number;
  /** A connection that may write, for one who holds the lease without leading a farm. */
  readonly writer: Kysely<Tables>;
  /** The lease runs out this long after its last commit began. Undefined where nobody could take it over. */
  readonly durationMs: number | undefined;
  /** Aborted if the database says that the lease is gone. */
  readonly lost: AbortSignal;
  /** Resolves with whether the fence let it through. */
  commit(transaction: Transaction): Promise<boolean>;
  release(): Promise<void>;
}

export type Campaign =
  { readonly won: true; readonly lease: Lease } | { readonly won: false; readonly leaderUrl: string | undefined };

export interface Database {
  /** For reading. It sees only what has been committed. */
  readonly db: Kysely<Tables>;
  /** One try at becoming the leader, which others would reach at `url`. Migrates the schema on the way. */
  campaign(url: string): Promise<Campaign>;
  close(): Promise<void>;
}

/** From this commit on, no write of an earlier term succeeds. */
export async function beginTerm(writer: Kysely<Tables>, url: string): Promise<number> {
  const { term } = await writer
    .updateTable("leader")
    .set((leader) => ({ term: leader("term", "+", 1), url }))
    .returning("term")
    .executeTakeFirstOrThrow();
  return term;
}
