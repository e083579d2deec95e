import { join } from "node:path";
import type { Kysely } from "kysely";
import { messageOf } from "../../protocol/errors.ts";
import { type MasterOptions, SetupError } from "../../protocol/options.ts";
import type { Tables } from "../store/tables.ts";

/** Where a farm keeps things: the same options as its master has. */
export type Places = Pick<MasterOptions, "dataDir" | "blobDir" | "archiveDir" | "database">;

export const blobDirOf = ({ blobDir, dataDir }: Places): string => blobDir ?? join(dataDir, "blobs");

export async function using<Result>(db: Kysely<Tables>, work: (db: Kysely<Tables>) => Promise<Result>) {
  try {
    return await work(db);
  } finally {
    await db.destroy();
  }
}

/** Whatever goes wrong with a disk or a database here is for the operator to mend. */
export const failure =
  (what: string) =>
  (error: unknown): never => {
    if (error instanceof SetupError || !(error instanceof Error)) throw error;
    throw new SetupError(`${what}: ${messageOf(error)}.`, { cause: error });
  };
