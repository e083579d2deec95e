import { closeSync, constants, openSync, readFileSync, writeSync } from "node:fs";
import { z } from "zod";
import { LOG_START, type LogCursor } from "./task-log.ts";

/*
 * How far the master has a rolling log. Its beginning may have been discarded, so the agent's next run cannot work the
 * offsets out afresh, as it does for other logs.
 */

const FORMAT = 1;
const Bookmark = z.object({ format: z.literal(FORMAT), offset: z.int(), outputOffset: z.int(), covered: z.int() });

/** Each is written over the last in one call, so that a crash leaves one or the other. */
const BYTES = 128;

export function writeBookmark(path: string, cursor: LogCursor): void {
  const file = openSync(path, constants.O_WRONLY | constants.O_CREAT);
  try {
    writeSync(file, JSON.stringify({ format: FORMAT, ...cursor }).padEnd(BYTES));
  } finally {
    closeSync(file);
  }
}

export function readBookmark(path: string): LogCursor {
  try {
    const { offset, outputOffset, covered } = Bookmark.parse(JSON.parse(readFileSync(path, "utf8")));
    return { offset, outputOffset, covered };
  } catch {
    // Nothing has been acknowledged yet, or the host lost power, which ended the task.
    return LOG_START;
  }
}
