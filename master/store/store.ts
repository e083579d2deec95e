import { setMaxListeners } from "node:events";
import type { Kysely } from "kysely";
import { messageOf } from "../../protocol/errors.ts";
import { Problem } from "../../protocol/problems.ts";
import { Batch, type Upserts } from "./batch.ts";
import type { Lease, Statement } from "./database.ts";
import type { KeyOf, TableName, Tables } from "./tables.ts";

class Commit {
  readonly batch = new Batch();
  readonly waiters: { resolve(): void; reject?(problem: Problem): void }[] = [];
}

/**
 * The leader's way into the database for one term.
 *
 * The leader decides in memory, records the decision with `put` or `remove`, and tells nobody until it is `durable`.
 * Everything recorded in one turn of the event loop is committed together, and commits keep their order. If one fails,
 * memory is ahead of the database. Nothing is undone: the term ends, and the next one starts from what was committed.
 */
export class Store {
  /** For reading. It sees only what is durable. */
  readonly db: Kysely<Tables>;
  readonly #lease: Lease;
  readonly #ended = new AbortController();
  readonly #renewal: NodeJS.Timeout | undefined;
  readonly #upserts: Upserts = new Map();
  /** Changes no row once another master has begun a later term. */
  readonly #fence: Statement;
  #renewedAt = performance.now();
  #gathering: Commit | undefined;
  #writing: Commit | undefined;

  constructor(db: Kysely<Tables>, lease: Lease) {
    this.db = db;
    this.#lease = lease;
    const { sql, parameters } = db
      .updateTable("leader")
      .set((leader) => ({ beat: leader("beat", "+", 1) }))
      .where("term", "=", lease.term)
      .compile();
    this.#fence = { sql, parameters };
    // Everything that lasts for a term listens for its end.
    setMaxListeners(0, this.ended);
    lease.lost.addEventListener("abort", () => this.end(lease.lost.reason), { signal: this.ended });
    if (lease.durationMs !== undefined) this.#renewal = setInterval(() => this.#renew(), lease.durationMs / 5);
  }

  get term(): number {
    return this.#lease.term;
  }

  /** Aborted, with the cause, when the term is over. */
  get ended(): AbortSignal {
    return this.#ended.signal;
  }

  /** False from the moment that another master might lead, even if this one has been frozen and has yet to hear. */
  get leading(): boolean {
    return !this.ended.aborted && performance.now() - this.#renewedAt < (this.#lease.durationMs ?? Infinity);
  }

  put<Table extends TableName>(table: Table, row: Tables[Table]): void {
    this.#gather().batch.put(table, row);
  }

  remove<Table extends TableName>(table: Table, key: KeyOf<Table>): void {
    this.#gather().batch.remove(table, key);
  }

  /** Resolves once all that has been recorded so far is committed. Rejects with a `Problem` if it never will be. */
  durable(): Promise<void> {
    if (this.ended.aborted) return Promise.reject(this.#problem());
    const commit = this.#gathering ?? this.#writing;
    return commit ? new Promise((resolve, reject) => commit.waiters.push({ resolve, reject })) : Promise.resolve();
  }

  /** Like `durable`, for what has no caller to tell: if the term ends first, `action` is simply not run. */
  whenDurable(action: () => void): void {
    if (this.ended.aborted) return;
    const commit = this.#gathering ?? this.#writing;
    if (commit) commit.waiters.push({ resolve: action });
    else action();
  }

  /** Ends the term. A write that is under way may or may not be committed. */
  end(cause: unknown): void {
    if (this.ended.aborted) return;
    clearInterval(this.#renewal);
    this.#ended.abort(cause);
    for (const commit of [this.#writing, this.#gathering]) {
      for (const waiter of commit?.waiters.splice(0) ?? []) waiter.reject?.(this.#problem());
    }
  }

  #renew(): void {
    if (this.leading) this.#gather();
    else this.end(new Error("the lease ran out before the database confirmed it"));
  }

  #gather(): Commit {
    if (!this.#gathering && !this.#writing) this.#writeSoon();
    this.#gathering ??= new Commit();
    return this.#gathering;
  }

  #writeSoon(): void {
    setImmediate(() => this.#write().catch((error: unknown) => this.end(error)));
  }

  async #write(): Promise<void> {
    const commit = this.#gathering;
    if (!commit || this.ended.aborted) return;
    [this.#writing, this.#gathering] = [commit, undefined];
    const began = performance.now();
    const changes = commit.batch.statements(this.db, this.#upserts);
    if (!(await this.#lease.commit({ fence: this.#fence, changes })))
      throw new Error("another master has begun a later term");
    this.#renewedAt = began;
    // A master that was frozen between the commit and its answer must not act on it: a successor may have done so.
    if (!this.leading) throw new Error("the lease ran out during a commit");
    this.#writing = undefined;
    if (this.#gathering) this.#writeSoon();
    for (const waiter of commit.waiters) waiter.resolve();
  }

  #problem(): Problem {
    const cause: unknown = this.ended.reason;
    const detail = `The master could not confirm that this was stored: ${messageOf(cause)}. Try again shortly.`;
    return new Problem("unavailable", detail, { cause, retryAfterSeconds: 1 });
  }
}
