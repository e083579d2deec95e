import { readFileSync } from "node:fs";
import type { Command } from "commander";
import { messageOf } from "../protocol/errors.ts";
import { MASTER_DEFAULTS } from "../protocol/options.ts";
import { formatDuration } from "../protocol/units.ts";
import { Client } from "./client/client.ts";
import { ApiError, type ConnectionError } from "./client/errors.ts";
import { runningDevs } from "./dev-record.ts";
import { Failure } from "./failure.ts";
import { durationOption, masterUrls } from "./flags/parsers.ts";
import { note } from "./terminal/output.ts";

export interface ClientFlags {
  readonly url?: readonly string[];
  readonly ca?: string;
  readonly retryFor: number;
  readonly json?: boolean;
}

const DEFAULT_URL = `http://${MASTER_DEFAULTS.host}:${MASTER_DEFAULTS.port}`;

/** For a command that stays with a build: long enough for a master to be upgraded. */
export const PATIENT_MS = 600_000;

export const CONNECTION_HEADING = "Connection (the token is EVENKEEL_TOKEN):";

/** Adds the flags of every command that talks to a master. Its action gets them as `ClientFlags`. */
export function clientCommand(command: Command, retryForMs = 30_000): Command {
  return command
    .option("--json", "Print JSON, for scripts")
    .optionsGroup(CONNECTION_HEADING)
    .option(
      "--url <urls>",
      `The masters, with commas between (default: a running "dev", or ${DEFAULT_URL})`,
      masterUrls,
    )
    .option("--ca <file>", "Trust this certificate authority")
    .addOption(durationOption("--retry-for", "Keep trying this long through a restart or a rate limit", retryForMs))
    .optionsGroup("Options:");
}

/** A `dev` farm's token goes to that farm and nowhere else. */
function findFarm(urls: readonly string[] | undefined, token: string | undefined) {
  if (urls && token) return { url: urls, token };
  const named = urls?.join().replace("//localhost:", "//127.0.0.1:");
  const dev = runningDevs().find(({ url }) => named === undefined || named === url);
  return dev ? { url: dev.url, token: token ?? dev.token } : { url: urls ?? DEFAULT_URL, token };
}

function readToken(): string | undefined {
  const token = process.env.EVENKEEL_TOKEN?.trim() || undefined;
  if (token === undefined || /^[ -~]+$/.test(token)) return token;
  throw new Failure("denied", "EVENKEEL_TOKEN holds a line break or another character that no token has.");
}

function readAuthority(file: string): string {
  let pem: string;
  try {
    pem = readFileSync(file, "utf8");
  } catch (cause) {
    throw new Failure("usage", `--ca: ${messageOf(cause)}`, { cause });
  }
  if (!pem.includes("-----BEGIN ")) throw new Failure("usage", `--ca: ${file} holds no certificate in PEM form.`);
  return pem;
}

/** Says why a command is waiting, but not at every try. */
function retryNotices(): (error: ApiError | ConnectionError, waitMs: number) => void {
  let quietUntil = 0;
  return (error, waitMs) => {
    if (Date.now() < quietUntil) return;
    quietUntil = Date.now() + 15_000;
    if (error instanceof ApiError) note(`${error.message} Trying again in ${formatDuration(waitMs)}.`);
    else note(`cannot reach the master at ${error.message}. Still trying.`);
  };
}

export function connect(flags: ClientFlags): Client {
  return new Client({
    ...findFarm(flags.url, readToken()),
    ca: flags.ca === undefined ? undefined : readAuthority(flags.ca),
    retryForMs: flags.retryFor,
    onRetry: retryNotices(),
  });
}

/** The team that was named, or else the token's own, or else the farm's default. */
export async function teamOf(client: Client, named: string | undefined): Promise<string> {
  if (named !== undefined) return named;
  const { team, defaultTeam } = await client.whoami();
  const implied = team ?? defaultTeam;
  if (implied === null) throw new Failure("usage", "this token belongs to no team. Name one with --team.");
  return implied;
}
