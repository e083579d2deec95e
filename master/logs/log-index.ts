import { constants, open } from "node:fs/promises";
import { closing, writeAt } from "../blobs/durable-files.ts";
import { type Member, type Place, START } from "./gzip-members.ts";

/*
 * A long log has an index beside it: the offset, position and time of some of its members, in order. It only saves
 * steps. It is not synced, and a reader checks what it says against the log, so losing or damaging it costs nothing
 * but speed.
 */

const MAGIC = Buffer.from("EKLOGIX1");
const ENTRY_BYTES = 18;

/** A member gets an entry when it is this far past the last that got one, in the file or in the log. */
const SPACING: Place = { position: 64 * 1024, offset: 1024 * 1024 };

/** The entries at or before `offset`, nearest first. */
export function* placesBefore(index: Buffer, offset: number): Iterable<Place> {
  if (!index.subarray(0, MAGIC.length).equals(MAGIC)) return;
  const field = (entry: number, at: number) => index.readUIntLE(MAGIC.length + entry * ENTRY_BYTES + at, 6);
  let low = 0;
  for (let high = Math.floor((index.length - MAGIC.length) / ENTRY_BYTES); low < high; ) {
    const middle = (low + high) >>> 1;
    if (field(middle, 0) <= offset) low = middle + 1;
    else high = middle;
  }
  for (let entry = low - 1; entry >= 0; entry--) {
    if (field(entry, 0) <= offset) yield { offset: field(entry, 0), position: field(entry, 6) };
  }
}

export class IndexWriter {
  readonly #path: string;
  #last: Place;

  constructor(path: string, end: Place = START) {
    this.#path = path;
    this.#last = end;
  }

  /** Takes members once they are durable, so that recovery need not check what lies before an entry. */
  async note(members: readonly Member[]): Promise<void> {
    const entries: Buffer[] = [];
    for (const { start, time } of members) {
      const near = start.position - this.#last.position < SPACING.position;
      if (near && start.offset - this.#last.offset < SPACING.offset) continue;
      const entry = Buffer.alloc(ENTRY_BYTES);
      for (const [i, value] of [start.offset, start.position, time].entries()) entry.writeUIntLE(value, 6 * i, 6);
      entries.push(entry);
      this.#last = start;
    }
    if (entries.length === 0) return;
    try {
      await closing(await open(this.#path, constants.O_WRONLY | constants.O_CREAT), async (file) => {
        const whole = Math.floor(((await file.stat()).size - MAGIC.length) / ENTRY_BYTES);
        if (whole < 0) await writeAt(file, 0, Buffer.concat([MAGIC, ...entries]));
        else await writeAt(file, MAGIC.length + whole * ENTRY_BYTES, Buffer.concat(entries));
      });
    } catch {
      // The members are stored, and readers reach them from an earlier entry.
    }
  }
}
