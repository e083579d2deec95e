import { randomUUID } from "node:crypto";
import { constants, copyFile, readdir, rename, rm, truncate } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { hasCode } from "../../protocol/errors.ts";
import { closing, syncDirectory, syncFile, unlessMissing, withParents, writeAt } from "../blobs/durable-files.ts";
import { INCOMING } from "../blobs/incoming.ts";
import { DiskFile } from "./disk-file.ts";
import { MEMBER_BYTES, type Member, type Place, packMember, START } from "./gzip-members.ts";
import { LogFile } from "./log-file.ts";
import { IndexWriter } from "./log-index.ts";

export class LogClosedError extends Error {
  constructor() {
    super("This master no longer leads, so it cannot write or serve logs.");
  }
}

/** With O_DSYNC a write is its own sync, which saves a trip to the disk thread. */
const WRITE = constants.O_WRONLY | constants.O_DSYNC;
const CREATE = WRITE | constants.O_CREAT | constants.O_EXCL;

/**
 * Adds members to one log, one call at a time.
 *
 * A master can freeze between any check and the write that follows it, and thaw when another leads. So a writer writes
 * only to a file that it made itself: one that finds a log already begun replaces it with a copy. It checks that it
 * leads after opening the file, which proves that the file is still its own. If it then freezes, its write lands in a
 * file that no longer has a name.
 */
export class LogWriter {
  readonly #blobDir: string;
  readonly #leading: () => boolean;
  readonly #file: LogFile;
  readonly #path: string;
  #index: IndexWriter;
  #end: Place | undefined;
  #owned = false;

  constructor(blobDir: string, taskId: string, leading: () => boolean) {
    this.#blobDir = blobDir;
    this.#leading = leading;
    this.#file = new LogFile({ blobDir }, taskId);
    this.#path = join(blobDir, this.#file.name);
    this.#index = new IndexWriter(join(blobDir, this.#file.indexName));
  }

  /** The end of what is stored, once `recover` or `append` has found it. */
  get end(): Place | undefined {
    return this.#end;
  }

  /** Finds the end of what an earlier master stored, and cuts off what it left torn. */
  async recover(): Promise<Place> {
    if (this.#end) return this.#end;
    const { end, torn } = await this.#file.survey();
    if (torn) return this.#adopt();
    this.#end = end;
    return end;
  }

  /** Stores what `following` says comes after the size it is given, and resolves with the size once that is durable. */
  async append(following: (size: number) => Uint8Array): Promise<number> {
    this.#mustLead();
    const created = this.#owned ? undefined : await this.#create();
    if (!created && !this.#owned) await this.#adopt();
    const members = await closing(created ?? (await DiskFile.open(this.#path, WRITE)), (file) => {
      const end = this.#end ?? START;
      return this.#write(file, end, following(end.offset), created !== undefined);
    });
    await this.#index.note(members);
    return this.#end?.offset ?? 0;
  }

  async #write(file: DiskFile, from: Place, bytes: Uint8Array, isNew: boolean): Promise<Member[]> {
    const { stored, members } = await pack(bytes, from);
    this.#mustLead();
    this.#owned = false;
    try {
      await writeAt(file, from.position, stored);
    } catch (error) {
      await file.truncate(from.position);
      // A new file's name is not durable yet, and adopting it makes it so.
      this.#owned = !isNew;
      throw error;
    }
    if (isNew) await syncDirectory(dirname(this.#path));
    // A successor may have taken its copy before this write.
    this.#mustLead();
    this.#owned = true;
    this.#end = members.at(-1)?.end ?? from;
    return members;
  }

  async #create(): Promise<DiskFile | undefined> {
    try {
      const file = await withParents(this.#path, () => DiskFile.open(this.#path, CREATE));
      this.#end = START;
      return file;
    } catch (error) {
      if (hasCode(error, "EEXIST")) return undefined;
      throw error;
    }
  }

  async #adopt(): Promise<Place> {
    const staging = join(this.#blobDir, INCOMING);
    const prefix = `${basename(this.#path)}.`;
    const copy = join(staging, `${prefix}${randomUUID()}`);
    // A predecessor that froze just before its own rename must find nothing to rename.
    const abandoned = (await unlessMissing(readdir(staging)))?.filter((name) => name.startsWith(prefix)) ?? [];
    this.#mustLead();
    for (const name of abandoned) await rm(join(staging, name), { force: true });
    const { end } = await this.#file.survey();
    try {
      await withParents(copy, () => copyFile(this.#path, copy, constants.COPYFILE_FICLONE));
      await truncate(copy, end.position);
      await syncFile(copy);
      this.#mustLead();
      await rename(copy, this.#path);
    } finally {
      await rm(copy, { force: true });
    }
    await syncDirectory(dirname(this.#path));
    this.#index = new IndexWriter(join(this.#blobDir, this.#file.indexName), end);
    this.#owned = true;
    this.#end = end;
    return end;
  }

  #mustLead(): void {
    if (!this.#leading()) throw new LogClosedError();
  }
}

async function pack(bytes: Uint8Array, from: Place): Promise<{ stored: Buffer; members: Member[] }> {
  const time = Date.now();
  const packed: Buffer[] = [];
  const members: Member[] = [];
  for (let start = from; start.offset - from.offset < bytes.length; ) {
    const piece = bytes.subarray(start.offset - from.offset).subarray(0, MEMBER_BYTES);
    const stored = await packMember(piece, start.offset, time);
    const end = { offset: start.offset + piece.length, position: start.position + stored.length };
    packed.push(stored);
    members.push({ start, end, time });
    start = end;
  }
  return { stored: Buffer.concat(packed), members };
}
