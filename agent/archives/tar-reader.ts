import { pipeline, Readable } from "node:stream";
import { createGunzip } from "node:zlib";
import { Parser, type ReadEntry } from "tar";
import { codeOf, messageOf } from "../../protocol/errors.ts";
import { formatBytes } from "../../protocol/units.ts";

export class BadArchiveError extends Error {}

/** Each entry of a gzipped tar archive, followed by its bytes. No more is inflated than the reader has taken. */
export const readTar = (archive: AsyncIterable<Buffer>, limitBytes: number): AsyncGenerator<ReadEntry | Buffer> =>
  readPlainTar(inflate(archive), limitBytes);

export async function* readPlainTar(
  archive: AsyncIterable<Buffer>,
  limitBytes: number,
): AsyncGenerator<ReadEntry | Buffer> {
  const parsed: (ReadEntry | Buffer)[] = [];
  let failure: unknown;
  let ended = false;
  const parser = new Parser({ strict: true, brotli: false, zstd: false });
  parser.on("entry", (entry: ReadEntry) => {
    parsed.push(entry);
    entry.on("data", (bytes) => parsed.push(bytes));
  });
  parser.on("eof", () => (ended = true));
  parser.on("error", (error) => (failure ??= error));

  let bytes = 0;
  for await (const chunk of archive) {
    // The parser would inflate that as well, and all at once.
    if (bytes === 0 && chunk[0] === 0x1f) throw new BadArchiveError("is gzipped twice.");
    bytes += chunk.length;
    if (bytes > limitBytes) throw new BadArchiveError(`unpacks to more than ${formatBytes(limitBytes)}.`);
    if (!ended) parser.write(chunk);
    if (failure) throw new BadArchiveError(`is not a tar archive: ${messageOf(failure)}.`);
    yield* parsed.splice(0);
  }
  if (!ended) throw new BadArchiveError("is not a whole tar archive.");
}

export async function* inflate(archive: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  try {
    // An error in either stream comes out of the last one.
    yield* pipeline(Readable.from(archive), createGunzip({ chunkSize: 256 * 1024 }), () => undefined);
  } catch (error) {
    throw String(codeOf(error)).startsWith("Z_") ? new BadArchiveError(`is not gzip: ${messageOf(error)}.`) : error;
  }
}
