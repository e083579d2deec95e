import { resolve } from "node:path";
import type { Command } from "commander";
import type { Places } from "../../master/backup/index.ts";
import { Failure } from "../failure.ts";

/* The flags that tell `backup` and `restore` where a farm is. They are the master's own, and so are their variables. */

export interface PlaceFlags extends Places {
  readonly json?: boolean;
}

export const MASTER_DATA_DIR = ".evenkeel/master";

export function addPlaceFlags(command: Command): Command {
  return command
    .option("--data-dir <dir>", "The master's data directory", MASTER_DATA_DIR)
    .option("--blob-dir <dir>", "Its blob directory (default: blobs in the data directory)")
    .option("--database <url>", "Its postgres:// URL, if it has one. With a password, use EVENKEEL_DATABASE")
    .option("--json", "Print JSON");
}

/** Checked here and not by the flag's parser, whose message would repeat the password. */
export function checkedDatabase(url: string | undefined): string | undefined {
  if (url === undefined || /^postgres(ql)?:\/\//.test(url)) return url;
  throw new Failure("usage", "--database must be a URL that begins with postgres://.");
}

export function placesOf({ dataDir, blobDir, archiveDir, database }: PlaceFlags): Places {
  return {
    dataDir: resolve(dataDir),
    blobDir: blobDir && resolve(blobDir),
    archiveDir: archiveDir && resolve(archiveDir),
    database: checkedDatabase(database),
  };
}
