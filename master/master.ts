import { mkdir, readFile } from "node:fs/promises";
import { hostname } from "node:os";
import { join } from "node:path";
import { createSecureContext } from "node:tls";
import { destination, pino } from "pino";
import { hasCode, messageOf } from "../protocol/errors.ts";
import { type MasterOptions, type RunningMaster, SetupError } from "../protocol/options.ts";
import type { Api } from "./api/route.ts";
import { createServer, type Tls } from "./api/server.ts";
import { openFarm, type Settings } from "./farm.ts";
import { tuneGarbageCollection } from "./garbage-collection.ts";
import { loadKeys } from "./keys.ts";
import { Leadership } from "./leadership.ts";
import type { Database } from "./store/database.ts";

async function prepare(options: MasterOptions): Promise<Settings> {
  const blobDir = options.blobDir ?? join(options.dataDir, "blobs");
  try {
    for (const directory of [options.dataDir, blobDir]) await mkdir(directory, { recursive: true, mode: 0o700 });
    return { ...options, ...(await loadKeys(options, blobDir)), blobDir };
  } catch (error) {
    if (error instanceof SetupError) throw error;
    throw new SetupError(`Cannot use the data or blob directory: ${messageOf(error)}.`, { cause: error });
  }
}

async function loadTls({ tlsCertFile, tlsKeyFile }: MasterOptions): Promise<Tls | undefined> {
  if (tlsCertFile === undefined && tlsKeyFile === undefined) return undefined;
  if (tlsCertFile === undefined || tlsKeyFile === undefined)
    throw new SetupError("Give both --tls-cert and --tls-key.");
  try {
    const tls = { cert: await readFile(tlsCertFile), key: await readFile(tlsKeyFile) };
    createSecureContext(tls);
    return tls;
  } catch (error) {
    throw new SetupError(`Cannot use --tls-cert and --tls-key: ${messageOf(error)}.`, { cause: error });
  }
}

/** Each driver is loaded only if it is the one in use. */
async function openDatabase({ database, dataDir }: Settings): Promise<Database> {
  if (database === undefined) return (await import("./store/sqlite.ts")).openSqlite(dataDir);
  return (await import("./store/postgres.ts")).openPostgres(database);
}

async function listen(server: Api, { host, port }: Settings, scheme: string): Promise<string> {
  try {
    // Thousands of agents may reconnect at once.
    await server.listen({ host, port, backlog: 4096 });
  } catch (error) {
    const taken = hasCode(error, "EADDRINUSE");
    const why = taken ? "the port is taken. Stop what is using it" : `${messageOf(error)}. Check the address`;
    throw new SetupError(`Cannot listen on ${host}:${port}: ${why}, or choose another with --listen.`, {
      cause: error,
    });
  }
  const name = host === "0.0.0.0" || host === "::" ? hostname() : host.includes(":") ? `[${host}]` : host;
  const address = server.server.address();
  return `${scheme}://${name}:${typeof address === "object" ? address?.port : port}`;
}

/** Resolves once the master leads, stands by, or has found its database out of reach and begun to wait for it. */
export async function startMaster(options: MasterOptions): Promise<RunningMaster> {
  tuneGarbageCollection();
  const sink = destination({ fd: 2, sync: true, maxLength: 2 ** 20 });
  // A full disk under the master's own log must not take the farm down with it.
  sink.on("error", () => {});
  const log = pino({ level: options.logLevel, base: undefined }, sink);

  const tls = await loadTls(options);
  const settings = await prepare(options);
  const database = await openDatabase(settings);
  const leadership = new Leadership(database, (store) => openFarm(store, settings, log), log);
  const server = await createServer({ leadership, settings, tls, log });
  const close = () => server.close().finally(() => database.close());

  const url = await listen(server, settings, tls ? "https" : "http").catch(async (error: unknown) => {
    await close();
    throw error;
  });
  const { adminToken, joinToken, advertise = url } = settings;
  const { stopped } = await new Promise<{ stopped: Promise<void> }>((resolve, reject) => {
    const stopped = leadership.run(advertise.replace(/\/+$/, ""), () => resolve({ stopped })).finally(close);
    stopped.catch(reject);
  });
  log.info({ url }, "listening");
  return { url, adminToken, joinToken, stopped, stop: () => leadership.resign().then(() => stopped) };
}
