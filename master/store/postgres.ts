import { Kysely, PostgresDialect, sql } from "kysely";
import pg from "pg";
import { SetupError } from "../../protocol/options.ts";
import { beginTerm, type Campaign, type Database } from "./database.ts";
import { migrate, refuseNewerSchema } from "./schema.ts";
import type { Tables } from "./tables.ts";

/*
 * The leader is whoever holds a session-level advisory lock, and it writes through that same session. If the leader
 * dies, PostgreSQL frees the lock at once. If it freezes or is cut off, its commits stop; it gives up its lease by its
 * own clock, and a second later a standby, by its own clock, ends the session. No two clocks are ever compared.
 */
const LEADER_LOCK = 0x65_76_6b_6c;
const LEASE_MS = 5000;
const TAKEOVER_MS = LEASE_MS + 1000;

/** A wrong password, user or database name, or a missing privilege: waiting will not mend these. */
const MISCONFIGURED = new Set(["28000", "28P01", "3D000", "3F000", "42501"]);

const types = new pg.TypeOverrides();
types.setTypeParser(pg.types.builtins.INT8, Number);
types.setTypeParser(pg.types.builtins.NUMERIC, Number);

const settings = (url: string): pg.ClientConfig => ({
  connectionString: url,
  application_name: "evenkeel",
  connectionTimeoutMillis: 5000,
  keepAlive: true,
  keepAliveInitialDelayMillis: 5000,
  types,
});

/** A pool that takes no part in leadership. */
export function connectPostgres(url: string): Kysely<Tables> {
  const pool = new pg.Pool({ ...settings(url), max: 8 });
  // A broken connection also fails the query that is using it, or is dropped from the pool if none is.
  pool.on("error", () => {}).on("connect", (client) => client.on("error", () => {}));
  return new Kysely({ dialect: new PostgresDialect({ pool }) });
}

/** One connection, which is never replaced: the lock lives and dies with it. */
class Session {
  readonly db: Kysely<Tables>;
  readonly #client: pg.Client;
  readonly #ended = new AbortController();
  #holder: { readonly mark: string; readonly since: number } | undefined;

  constructor(url: string) {
    this.#client = new pg.Client({ ...settings(url), query_timeout: 2 * LEASE_MS });
    this.#client.on("error", (error) => this.#ended.abort(error));
    const connection = Object.assign(this.#client, { release: () => {} });
    const pool = { connect: async () => connection, end: async () => {} };
    this.db = new Kysely({ dialect: new PostgresDialect({ pool }) });
  }

  get ended(): AbortSignal {
    return this.#ended.signal;
  }

  async connect(): Promise<void> {
    await this.#client.connect();
  }

  async tryLock(): Promise<boolean> {
    const { rows } = await sql<{ won: boolean }>`select pg_try_advisory_lock(${LEADER_LOCK}) as won`.execute(this.db);
    return rows[0]?.won === true;
  }

  /** The leader's address. Ends the leader's session if it has committed nothing for too long. */
  async watchLeader(): Promise<string | undefined> {
    const { rows } = await sql<{ pid: number; term: number; beat: number; url: string }>`
      select pid, term, beat, url from leader, pg_locks
      where locktype = 'advisory' and classid = 0 and objid = ${LEADER_LOCK} and objsubid = 1 and granted
        and database = (select oid from pg_database where datname = current_database())`.execute(this.db);
    const [leader] = rows;
    if (!leader) return undefined;
    const mark = `${leader.pid} ${leader.term} ${leader.beat}`;
    if (this.#holder?.mark !== mark) this.#holder = { mark, since: performance.now() };
    if (performance.now() - this.#holder.since < TAKEOVER_MS) return leader.url;
    await sql`select pg_terminate_backend(${leader.pid})`.execute(this.db);
    return undefined;
  }

  /** Does not wait for a goodbye from a server that may be out of reach. */
  close(): void {
    this.#client.connection.stream.destroy();
  }
}

export function openPostgres(url: string): Database {
  const db = connectPostgres(url);
  let migrated = false;
  let standby: Session | undefined;

  async function campaign(advertised: string): Promise<Campaign> {
    if (!migrated) await migrate(db);
    migrated = true;
    if (!standby) {
      standby = new Session(url);
      await standby.connect();
    }
    const session = standby;
    if (!(await session.tryLock())) return { won: false, leaderUrl: await session.watchLeader() };
    await refuseNewerSchema(session.db);
    await sql`select set_config('synchronous_commit', 'on', false) where current_setting('synchronous_commit') = 'off'`.execute(
      session.db,
    );
    const term = await beginTerm(session.db, advertised);
    standby = undefined;
    const release = async () => session.close();
    return { won: true, lease: { term, writer: session.db, durationMs: LEASE_MS, lost: session.ended, release } };
  }

  return {
    db,
    campaign: (advertised) =>
      campaign(advertised).catch((error: unknown) => {
        standby?.close();
        standby = undefined;
        if (!(error instanceof pg.DatabaseError) || !MISCONFIGURED.has(error.code ?? "")) throw error;
        throw new SetupError(`PostgreSQL refused the master: ${error.message}. Check --database.`, { cause: error });
      }),
    async close() {
      standby?.close();
      await db.destroy();
    },
  };
}
