import { type FileHandle, link, mkdir, open, symlink } from "node:fs/promises";
import { dirname, join, posix } from "node:path";
import type { ReadEntry } from "tar";
import { hasCode, messageOf } from "../../protocol/errors.ts";
import { BadArchiveError } from "./tar-reader.ts";

const CONFLICTS = ["EEXIST", "ENOTDIR", "EISDIR", "ENOENT", "EPERM", "ENAMETOOLONG", "ERR_INVALID_ARG_VALUE"];

export type ArchiveEntry = Pick<ReadEntry, "type" | "path"> & Partial<Pick<ReadEntry, "linkpath" | "mode" | "mtime">>;

/**
 * Writes entries, each followed by its bytes, into an empty directory, and gives the number of files. Links are made after
 * every file and directory, so nothing is ever written through one. tar's own extractor instead drops or rewrites those
 * that point outside, which a build may well need: in its container they mean something else.
 */
export async function unpackEntries(
  pieces: AsyncIterable<ArchiveEntry | Buffer>,
  directory: string,
  signal: AbortSignal,
  mostEntries = Infinity,
): Promise<number> {
  const tree = new Tree(directory);
  let entries = 0;
  try {
    for await (const piece of pieces) {
      signal.throwIfAborted();
      if (Buffer.isBuffer(piece)) await tree.write(piece);
      else if (++entries > mostEntries) throw new BadArchiveError(`holds more than ${mostEntries} entries.`);
      else await tree.add(piece);
    }
    return await tree.finish();
  } catch (error) {
    if (!hasCode(error, ...CONFLICTS)) throw error;
    throw new BadArchiveError(`cannot be unpacked: ${messageOf(error).replaceAll(`${directory}/`, "")}`);
  } finally {
    await tree.closeFile();
  }
}

class Tree {
  readonly #root: string;
  readonly #links: { readonly path: string; readonly target: string }[] = [];
  #lastDirectory: string;
  #current: { readonly file: FileHandle; readonly mtime: Date | undefined } | undefined;
  #files = 0;

  constructor(root: string) {
    this.#root = root;
    this.#lastDirectory = root;
  }

  async add({ type, path: written, linkpath = "", mode = 0, mtime }: ArchiveEntry): Promise<void> {
    await this.closeFile();
    const path = this.#inside(written);
    if (type === "Directory") return this.#makeDirectory(path);
    if (path === this.#root) throw new BadArchiveError("holds a file with no name.");
    await this.#makeDirectory(dirname(path));
    this.#files++;
    if (type === "SymbolicLink") this.#links.push({ path, target: linkpath });
    else if (type === "Link") await link(this.#inside(linkpath), path);
    else if (type === "File" || type === "OldFile" || type === "ContiguousFile") {
      this.#current = { file: await open(path, "wx", mode & 0o100 ? 0o755 : 0o644), mtime };
    } else throw new BadArchiveError(`holds ${JSON.stringify(written)}, which is a ${type}.`);
  }

  async write(bytes: Buffer): Promise<void> {
    await this.#current?.file.appendFile(bytes);
  }

  async finish(): Promise<number> {
    await this.closeFile();
    for (const { path, target } of this.#links) await symlink(target, path);
    return this.#files;
  }

  async closeFile(): Promise<void> {
    const { file, mtime } = this.#current ?? {};
    this.#current = undefined;
    try {
      if (mtime && mtime.getTime() >= 0) await file?.utimes(mtime, mtime);
    } finally {
      await file?.close();
    }
  }

  async #makeDirectory(path: string): Promise<void> {
    if (path !== this.#lastDirectory) await mkdir(path, { recursive: true });
    this.#lastDirectory = path;
  }

  #inside(written: string): string {
    const path = posix.normalize(written);
    if (!/^(\/|\.\.(\/|$))/.test(path)) return join(this.#root, path.replace(/\/$/, ""));
    throw new BadArchiveError(`holds ${JSON.stringify(written)}, which is outside the workspace.`);
  }
}
