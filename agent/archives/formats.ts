import { spawn } from "node:child_process";
import { createReadStream } from "node:fs";
import { basename } from "node:path";
import { text } from "node:stream/consumers";
import { promisify } from "node:util";
import { type Entry, type Options, open, type ZipFile } from "yauzl";
import { messageOf } from "../../protocol/errors.ts";
import { BadArchiveError, inflate, readPlainTar } from "./tar-reader.ts";
import type { ArchiveEntry } from "./unpacking.ts";

/** Each entry of an archive, followed by its bytes. */
export type Contents = AsyncIterable<ArchiveEntry | Buffer>;

const FILE_TYPE = 0o170_000;
const SYMBOLIC_LINK = 0o120_000;
const LONGEST_LINK = 4096;

/** Node has no decoder for these two, so the host's is used. */
async function* decode(program: "bzip2" | "xz", path: string): AsyncGenerator<Buffer> {
  const child = spawn(program, ["--decompress", "--stdout", "--", path], {
    env: { PATH: process.env.PATH },
    stdio: ["ignore", "pipe", "ignore"],
  });
  const failure = new Promise<string | undefined>((resolve) => {
    child.on("error", (error) => resolve(`needs ${program} on the build host: ${messageOf(error)}.`));
    child.on("exit", (code) => resolve(code === 0 ? undefined : `cannot be read by ${program}.`));
  });
  try {
    yield* child.stdout;
    const why = await failure;
    if (why) throw new BadArchiveError(why);
  } finally {
    child.kill("SIGKILL");
  }
}

function nextEntry(zip: ZipFile): Promise<Entry | undefined> {
  return new Promise((resolve, reject) => {
    for (const event of ["entry", "end", "error"]) zip.removeAllListeners(event);
    zip.on("entry", resolve).on("end", resolve).on("error", reject).readEntry();
  });
}

async function* readZip(path: string): Contents {
  const zip = await promisify<string, Options, ZipFile>(open)(path, { lazyEntries: true, autoClose: false });
  const read = promisify(zip.openReadStream.bind(zip));
  try {
    for (let entry = await nextEntry(zip); entry; entry = await nextEntry(zip)) {
      const mode = entry.externalFileAttributes >>> 16;
      const head = { path: entry.fileName, mode, mtime: entry.getLastModDate() };
      if (entry.fileName.endsWith("/")) {
        yield { ...head, type: "Directory" };
      } else if ((mode & FILE_TYPE) === SYMBOLIC_LINK && entry.uncompressedSize <= LONGEST_LINK) {
        yield { ...head, type: "SymbolicLink", linkpath: await text(await read(entry)) };
      } else {
        yield { ...head, type: "File" };
        yield* await read(entry);
      }
    }
  } finally {
    zip.close();
  }
}

async function* readGzip(path: string): Contents {
  yield { type: "File", path: basename(path).slice(0, -".gz".length) };
  yield* inflate(createReadStream(path));
}

/** Goes by the file's name. Nothing, if that is not an archive's. */
export function contentsOf(path: string, limitBytes: number): Contents | undefined {
  if (/\.tar$/i.test(path)) return readPlainTar(createReadStream(path), limitBytes);
  if (/\.(tgz|tar\.gz)$/i.test(path)) return readPlainTar(inflate(createReadStream(path)), limitBytes);
  if (/\.(tbz2|tar\.bz2)$/i.test(path)) return readPlainTar(decode("bzip2", path), limitBytes);
  if (/\.(txz|tar\.xz)$/i.test(path)) return readPlainTar(decode("xz", path), limitBytes);
  if (/\.zip$/i.test(path)) return readZip(path);
  return /\.gz$/i.test(path) ? readGzip(path) : undefined;
}
