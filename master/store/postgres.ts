import { type Kysely, sql } from "kysely";
import pg from "pg";
import { hasCode } from "../../protocol/errors.ts";
import { SetupError } from "../../protocol/options.ts";
import { beginTerm, type Campaign, type Database, execute, type Lease, type Transaction } from "./database.ts";
import { clientSettings, connectPostgres, NO_SERVER_TIMEOUTS, overPool } from "./postgres-connection.ts";
import { migrate, refuseNewerSchema } from "./schema.ts";
import type { Tables } from "./tables.ts";

/*
 * The leader is whoever holds a session-level advisory lock, and it writes through that same session. If the leader
 * dies, PostgreSQL frees the lock at once. If it freezes or is cut off, its commits stop; it gives up its lease by its
 * own clock, and a second later a standby, by its own clock, ends the session. No two clocks are ever compared.
 */
const LEADER_LOCK = 0x65_76_6b_6c;
/** Advisory locks belong to the whole database, so the second half of the key tells apart farms in different schemas. */
const THIS_FARM = sql`'leader'::regclass::oid`;
const LEASE_MS = 5000;
const TAKEOVER_MS = LEASE_MS + 1000;
/** After this, a standby sends nobody to the leader: they would hang there, and miss the election. */
const DOUBT_MS = LEASE_MS / 2;
const READ_SILENCE_MS = 30_000;
const READ_ONLY = "25006";
const NOT_PERMITTED = "42501";

/** A wrong password, user or database name, or a missing privilege: waiting will not mend these. */
const MISCONFIGURED = new Set(["28000", "28P01", "3D000", "3F000", NOT_PERMITTED]);

/** SQL_ASCII stores any bytes as they are. Every other encoding refuses some text, and with it a whole commit. */
const FIT_ENCODINGS = ["UTF8", "SQL_ASCII"];

async function requireFitEncoding(db: Kysely<Tables>): Promise<void> {
  const { rows } = await sql<{ encoding: string }>`select getdatabaseencoding() as encoding`.execute(db);
  const encoding = rows[0]?.encoding ?? "";
  if (FIT_ENCODINGS.includes(encoding)) return;
  throw new SetupError(
    `The database's encoding is ${encoding}, which cannot hold all text. ` +
      "Make one with: CREATE DATABASE evenkeel ENCODING 'UTF8' LOCALE 'C' TEMPLATE template0",
  );
}

/** A pooler that lends out sessions by the transaction gives one to both of two connections that take turns. */
async function requireOwnSessions(db: Kysely<Tables>): Promise<void> {
  const sessionOf = async (connection: Kysely<Tables>) =>
    (await sql<{ pid: number }>`select pg_backend_pid() as pid`.execute(connection)).rows[0]?.pid;
  const sameSession = (one: Kysely<Tables>) =>
    db.connection().execute(async (other) => (await sessionOf(one)) === (await sessionOf(other)));
  if (!(await db.connection().execute(sameSession))) return;
  throw new SetupError(
    "Two connections to the database were given one session, so the leader's lock would pass between masters. " +
      "Set the pooler to session mode, or point --database at PostgreSQL itself.",
  );
}

async function prepare(url: string): Promise<void> {
  const db = connectPostgres(url);
  try {
    await requireOwnSessions(db);
    await requireFitEncoding(db);
    await migrate(db);
  } finally {
    await db.destroy();
  }
}

/** One connection, which is never replaced: the lock lives and dies with it. */
class Session {
  readonly db: Kysely<Tables>;
  readonly #client: pg.Client;
  readonly #ended = new AbortController();
  #holder: { readonly mark: string; readonly since: number } | undefined;

  constructor(url: string) {
    this.#client = new pg.Client({ ...clientSettings(url), query_timeout: 2 * LEASE_MS });
    this.#client.on("error", (error) => this.#ended.abort(error));
    const connection = Object.assign(this.#client, { release: () => {} });
    this.db = overPool({ connect: async () => connection, end: async () => {} });
  }

  get ended(): AbortSignal {
    return this.#ended.signal;
  }

  async connect(): Promise<void> {
    await this.#client.connect();
    await this.#client.query(NO_SERVER_TIMEOUTS);
  }

  async tryLock(): Promise<boolean> {
    const { rows } = await sql<{
      won: boolean;
    }>`select pg_try_advisory_lock(${LEADER_LOCK}, ${THIS_FARM}::int) as won`.execute(this.db);
    return rows[0]?.won === true;
  }

  commit({ fence, changes }: Transaction): Promise<boolean> {
    return this.db.transaction().execute(async (transaction) => {
      if (!(await execute(transaction, fence)).numAffectedRows) return false;
      for (const change of changes) await execute(transaction, change);
      return true;
    });
  }

  /** The leader's address, unless it seems to have stopped. Ends the leader's session if it has committed nothing for too long. */
  async watchLeader(): Promise<string | undefined> {
    const { rows } = await sql<{ pid: number; term: number; beat: number; url: string }>`
      select pid, term, beat, url from leader, pg_locks
      where locktype = 'advisory' and classid = ${LEADER_LOCK} and objid = ${THIS_FARM} and objsubid = 2 and granted
        and database = (select oid from pg_database where datname = current_database())`.execute(this.db);
    const [leader] = rows;
    if (!leader) return undefined;
    const mark = `${leader.pid} ${leader.term} ${leader.beat}`;
    if (this.#holder?.mark !== mark) this.#holder = { mark, since: performance.now() };
    const silentMs = performance.now() - this.#holder.since;
    if (silentMs < TAKEOVER_MS) return silentMs < DOUBT_MS ? leader.url : undefined;
    await this.#depose(leader.pid);
    return undefined;
  }

  /** A refusal is no reason for a standby to exit: it can still take over once the leader's session has ended. */
  async #depose(pid: number): Promise<void> {
    try {
      await sql`select pg_terminate_backend(${pid})`.execute(this.db);
    } catch (cause) {
      if (!hasCode(cause, NOT_PERMITTED)) throw cause;
      throw new Error("the leader is silent, and only its own database user may end its session", { cause });
    }
  }

  /** Does not wait for a goodbye from a server that may be out of reach. */
  close(): void {
    this.#client.connection.stream.destroy();
  }
}

function explain(error: unknown): unknown {
  if (!(error instanceof pg.DatabaseError)) return error;
  // Not a mistake to stop for: a replica may be about to be promoted.
  if (error.code === READ_ONLY) {
    return new Error("PostgreSQL is read-only, as a replica is; --database must lead to the primary", { cause: error });
  }
  if (!MISCONFIGURED.has(error.code ?? "")) return error;
  return new SetupError(`PostgreSQL refused the master: ${error.message}. Check --database.`, { cause: error });
}

export function openPostgres(url: string, readSilenceMs = READ_SILENCE_MS): Database {
  const db = connectPostgres(url, readSilenceMs);
  let migrated = false;
  let standby: Session | undefined;

  async function campaign(advertised: string): Promise<Campaign> {
    if (!migrated) await prepare(url);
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
    const lease: Lease = {
      term,
      writer: session.db,
      durationMs: LEASE_MS,
      lost: session.ended,
      commit: (transaction) => session.commit(transaction),
      release: async () => session.close(),
    };
    return { won: true, lease };
  }

  return {
    db,
    campaign: (advertised) =>
      campaign(advertised).catch((error: unknown) => {
        standby?.close();
        standby = undefined;
        throw explain(error);
      }),
    async close() {
      standby?.close();
      await db.destroy();
    },
  };
}
