import { execFileSync, spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { chownSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import pg from "pg";
import { eventually } from "./eventually.ts";
import { freePort } from "./free-port.ts";
import { NOBODY } from "./nobody.ts";
import { postgresBin, which } from "./programs.ts";
import { tempDir } from "./temp-dir.ts";

export async function query(url: string, text: string) {
  const client = new pg.Client(url);
  client.on("error", () => {});
  await client.connect();
  return (await client.query(text).finally(() => client.end())).rows;
}

/** A directory, and how to run a server in it. PostgreSQL and PgBouncer refuse to run as root. */
function unprivileged(name: string) {
  const directory = tempDir(name);
  const user = process.getuid() === 0 ? { uid: NOBODY, gid: NOBODY } : {};
  if (user.uid) chownSync(directory, NOBODY, NOBODY);
  return { directory, options: { ...user, cwd: directory, stdio: "ignore" } as const };
}

/** PgBouncer in front of a database. Gives the URL that leads through it. */
export async function startPooler(database: string, mode: "session" | "transaction") {
  const { directory, options } = unprivileged("pooler");
  const url = new URL(database);
  const port = await freePort();
  const settings = `[databases]\n* = host=127.0.0.1 port=${url.port} user=${url.username}\n[pgbouncer]
listen_addr = 127.0.0.1\nlisten_port = ${port}\nunix_socket_dir =\nauth_type = any\npool_mode = ${mode}\n`;
  writeFileSync(join(directory, "pooler.ini"), settings);
  const pooler = spawn(which("pgbouncer"), ["pooler.ini"], options);
  url.port = `${port}`;
  await eventually(() => query(url.href, "select 1"));
  return { url: url.href, stop: () => void pooler.kill("SIGKILL") };
}

/** A PostgreSQL server of the caller's own, on loopback. Call `stop` when done. */
export async function startPostgres() {
  const { directory, options } = unprivileged("postgres");
  const data = join(directory, "data");
  execFileSync(
    join(postgresBin(), "initdb"),
    ["-D", data, "-U", "farm", "-A", "trust", "-E", "UTF8", "--no-sync"],
    options,
  );

  const port = await freePort();
  const urlOf = (database: string) => `postgres://farm@127.0.0.1:${port}/${database}`;
  let server;

  async function start() {
    server = spawn(
      join(postgresBin(), "postgres"),
      ["-D", data, "-p", `${port}`, "-h", "127.0.0.1", "-k", ""],
      options,
    );
    await eventually(() => query(urlOf("postgres"), "select 1"));
  }

  /** `crash` skips the shutdown checkpoint, so that the next start has to recover. */
  async function stop({ crash = false } = {}) {
    if (server.exitCode !== null || server.signalCode !== null) return;
    server.kill(crash ? "SIGQUIT" : "SIGINT");
    await once(server, "exit");
  }

  await start();
  return {
    port,
    start,
    stop,
    /** Makes an empty database, and gives its URL. */
    async createDatabase(options = "") {
      const name = `farm_${randomBytes(4).toString("hex")}`;
      await query(urlOf("postgres"), `create database ${name} ${options}`);
      return urlOf(name);
    },
  };
}
