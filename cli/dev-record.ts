import { mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { codeOf } from "../protocol/errors.ts";

/** How a running `evenkeel dev` tells its user's other commands where it is. */
export interface DevRecord {
  readonly version: 1;
  readonly pid: number;
  readonly startedAt: number;
  readonly url: string;
  readonly token: string;
}

const directory = () => join(process.env.XDG_STATE_HOME || join(homedir(), ".local", "state"), "evenkeel", "dev");

/** Returns the function that takes the record back. One file a port, so a crashed run's record is replaced. */
export function announceDev(url: string, token: string): () => void {
  const record: DevRecord = { version: 1, pid: process.pid, startedAt: Date.now(), url, token };
  const file = join(directory(), `${encodeURIComponent(new URL(url).host)}.json`);
  mkdirSync(directory(), { recursive: true, mode: 0o700 });
  writeFileSync(`${file}.new`, JSON.stringify(record), { mode: 0o600 });
  renameSync(`${file}.new`, file);
  return () => rmSync(file, { force: true });
}

/** Once its process has gone, anything may have taken a record's port, and must not be handed the token. */
function readIfRunning(file: string): DevRecord[] {
  try {
    const record: DevRecord = JSON.parse(readFileSync(file, "utf8"));
    return record.version === 1 && process.kill(record.pid, 0) ? [record] : [];
  } catch {
    // Taken back meanwhile, damaged, or its process has gone.
    return [];
  }
}

/** The newest first. */
export function runningDevs(): DevRecord[] {
  try {
    return readdirSync(directory())
      .filter((name) => name.endsWith(".json"))
      .flatMap((name) => readIfRunning(join(directory(), name)))
      .sort((a, b) => b.startedAt - a.startedAt);
  } catch (error) {
    if (codeOf(error) === undefined) throw error;
    // No home, or no `dev` has ever run for this user.
    return [];
  }
}
