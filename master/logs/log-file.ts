import type { FileHandle } from "node:fs/promises";
import { hasCode } from "../../protocol/errors.ts";
import { closing, readAt } from "../blobs/durable-files.ts";
import { openInTiers, type Tiers, taskFile } from "../blobs/tiers.ts";
import { MEMBER_BYTES, type Member, type Place, parseMember, START, unpackMembers } from "./gzip-members.ts";
import { placesBefore } from "./log-index.ts";

export const LOG_EXTENSION = ".log.gz";
export const INDEX_EXTENSION = ".log.index";

const WINDOW_BYTES = 64 * 1024;

/** Reads one stored log. It holds no descriptor between calls, so readers may be many and slow. */
export class LogFile {
  readonly name: string;
  readonly indexName: string;
  readonly #tiers: Tiers;

  constructor(tiers: Tiers, taskId: string) {
    this.#tiers = tiers;
    this.name = taskFile("logs", taskId, LOG_EXTENSION);
    this.indexName = taskFile("logs", taskId, INDEX_EXTENSION);
  }

  /** The start of the member that holds `offset`, or the end of the last whole member if none does. */
  async locate(offset: number): Promise<Place> {
    const file = offset === 0 ? undefined : await openInTiers(this.#tiers, this.name);
    if (!file) return START;
    return closing(file, async () => {
      const { size } = await file.stat();
      let place = await this.#indexed(file, size, offset);
      for await (const member of members(file, place, size)) {
        if (member.end.offset > offset) break;
        place = member.end;
      }
      return place;
    });
  }

  /** Where the log ends after a crash, which may have left half a member or a whole one with holes in it. */
  async survey(): Promise<{ readonly end: Place; readonly torn: boolean }> {
    const file = await openInTiers(this.#tiers, this.name);
    if (!file) return { end: START, torn: false };
    return closing(file, async () => {
      const { size } = await file.stat();
      let end = await this.#indexed(file, size, Number.POSITIVE_INFINITY);
      for await (const member of members(file, end, size)) {
        if (!(await isIntact(file, member))) break;
        end = member.end;
      }
      return { end, torn: end.position < size };
    });
  }

  /** The next few members after `from`, inflated. There must be one before `until`. */
  async read(from: Place, until: Place): Promise<{ readonly bytes: Buffer; readonly end: Place }> {
    const file = await openInTiers(this.#tiers, this.name);
    if (!file) throw new Error(`${this.name} was removed while it was being read.`);
    return closing(file, async () => {
      let end = from;
      for await (const member of members(file, from, until.position)) {
        if (member.end.offset - from.offset > MEMBER_BYTES) break;
        end = member.end;
        if (end.position - from.position >= WINDOW_BYTES) break;
      }
      if (end === from) throw new Error(`${this.name} is damaged at byte ${from.position}.`);
      return { bytes: await unpackMembers(await readAt(file, from.position, end.position - from.position)), end };
    });
  }

  async #indexed(file: FileHandle, size: number, offset: number): Promise<Place> {
    const index = await openInTiers(this.#tiers, this.indexName);
    if (!index) return START;
    for (const place of placesBefore(await closing(index, () => index.readFile()), offset)) {
      if (!(await members(file, place, size).next()).done) return place;
    }
    return START;
  }
}

/** The members that lie whole between `from` and the position `until`, up to the first thing that is not one. */
async function* members(file: FileHandle, from: Place, until: number): AsyncGenerator<Member> {
  let window: Buffer = Buffer.alloc(0);
  for (let place = from; place.position < until; ) {
    let member = parseMember(window, place);
    if (!member) {
      window = await readAt(file, place.position, Math.min(WINDOW_BYTES, until - place.position));
      member = parseMember(window, place);
    }
    if (!member || member.end.position > until) return;
    yield member;
    window = window.subarray(member.end.position - place.position);
    place = member.end;
  }
}

async function isIntact(file: FileHandle, { start, end }: Member): Promise<boolean> {
  const stored = await readAt(file, start.position, end.position - start.position);
  try {
    return (await unpackMembers(stored)).length === end.offset - start.offset;
  } catch (error) {
    if (hasCode(error, "Z_DATA_ERROR", "Z_BUF_ERROR")) return false;
    throw error;
  }
}
