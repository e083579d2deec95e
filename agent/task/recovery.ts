import { readdirSync } from "node:fs";
import { join } from "node:path";
import type { Logger } from "pino";
import { messageOf } from "../../protocol/errors.ts";
import { removeTree } from "../host/tree-removal.ts";
import { type Journal, readJournal } from "./journal.ts";
import { TaskDirectory } from "./task-directory.ts";

/**
 * The tasks that an earlier run of the agent wrote down. What it left half made or half removed is gone before this
 * resolves, because the master launches such a task again, into the same directory.
 */
export async function recoverTasks(root: string, logger: Logger): Promise<Journal[]> {
  // All are read first: one from a newer agent stops this one with nothing touched.
  const found = readdirSync(root).map((id) => ({
    id,
    journal: readJournal(new TaskDirectory(join(root, id)).journal),
  }));
  const journals: Journal[] = [];
  for (const { id, journal } of found) {
    if (journal?.header.spec.id === id) journals.push(journal);
    else await removeTree(join(root, id)).catch((error) => logger.error(`could not remove ${id}: ${messageOf(error)}`));
  }
  return journals;
}
