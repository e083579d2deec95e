import { Socket } from "node:net";
import { Kysely, PostgresDialect, PostgresIntrospector, type PostgresPool, sql, type TableMetadata } from "kysely";
import pg from "pg";
import type { Tables } from "./tables.ts";

const types = new pg.TypeOverrides();
types.setTypeParser(pg.types.builtins.INT8, Number);
types.setTypeParser(pg.types.builtins.NUMERIC, Number);

export const clientSettings = (url: string): pg.ClientConfig => ({
  connectionString: url,
  application_name: "evenkeel",
  connectionTimeoutMillis: 5000,
  keepAlive: true,
  keepAliveInitialDelayMillis: 5000,
  types,
});

/**
 * A server's or a role's defaults for these would end a term over a large commit, or stop a migration for good. Those in
 * the list are set only where the server is new enough to have them.
 */
export const NO_SERVER_TIMEOUTS = `
  set statement_timeout = 0; set lock_timeout = 0; set idle_in_transaction_session_timeout = 0;
  select set_config(name, '0', false) from pg_settings where name in ('idle_session_timeout', 'transaction_timeout')`;

/** Kysely lists the tables of every schema, and so would take another farm's for this one's. */
class SearchPathIntrospector extends PostgresIntrospector {
  constructor(private readonly db: Kysely<Tables>) {
    super(db);
  }

  override async getTables(...options: Parameters<PostgresIntrospector["getTables"]>): Promise<TableMetadata[]> {
    const { rows } = await sql<{ schema: string }>`select unnest(current_schemas(false)) as schema`.execute(this.db);
    return (await super.getTables(...options)).filter((table) => rows.some(({ schema }) => schema === table.schema));
  }
}

class Dialect extends PostgresDialect {
  override createIntrospector(db: Kysely<Tables>): PostgresIntrospector {
    return new SearchPathIntrospector(db);
  }
}

export const overPool = (pool: PostgresPool): Kysely<Tables> => new Kysely({ dialect: new Dialect({ pool }) });

/**
 * A pool that takes no part in leadership. With `silenceMs`, a connection that has been silent for so long is given up:
 * keep-alive does not cover a query sent to a server that has vanished, which TCP retries for a quarter of an hour.
 */
export function connectPostgres(url: string, silenceMs = 0): Kysely<Tables> {
  const pool = new pg.Pool({
    ...clientSettings(url),
    max: 8,
    stream() {
      const socket = new Socket().setTimeout(silenceMs);
      return socket.on("timeout", () => socket.destroy());
    },
    onConnect: (client) => client.query(NO_SERVER_TIMEOUTS),
  });
  // A broken connection also fails the query that is using it, or is dropped from the pool if none is.
  pool.on("error", () => {}).on("connect", (client) => client.on("error", () => {}));
  return overPool(pool);
}
