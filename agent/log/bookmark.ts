import { readFileSync, renameSync, writeFileSync } from "node:fs";
import { z } from "zod";
import type { LogCursor, LogPiece } from "./task-log.ts";

const FORMAT = 1;
const Cursor = z.object({ offset: z.int(), outputOffset: z.int(), covered: z.int() });
const Heading = z.object({ format: z.literal(FORMAT), from: Cursor, next: Cursor });

/**
 * The last piece of a rolling log that was read. Where such a log skips depends on when it is read, so a piece cannot be
 * made twice. It is written down before it is sent, and the next is not read until the master has it.
 */
export interface Bookmark extends LogPiece {
  readonly from: LogCursor;
}

/** The file is a line of JSON and then the piece's bytes. */
export function writeBookmark(path: string, { from, next, bytes }: Bookmark): void {
  const heading = Buffer.from(`${JSON.stringify({ format: FORMAT, from, next })}\n`);
  writeFileSync(`${path}.new`, Buffer.concat([heading, bytes]));
  renameSync(`${path}.new`, path);
}

export function readBookmark(path: string): Bookmark | undefined {
  try {
    const file = readFileSync(path);
    const headingEnd = file.indexOf("\n");
    const { from, next } = Heading.parse(JSON.parse(file.toString("utf8", 0, headingEnd)));
    return { from, next, bytes: file.subarray(headingEnd + 1) };
  } catch {
    // Nothing has been read yet, or the host lost power, which ended the task.
    return undefined;
  }
}
