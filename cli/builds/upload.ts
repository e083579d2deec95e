import { createReadStream, createWriteStream } from "node:fs";
import { mkdtemp, rm, stat } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { createGzip } from "node:zlib";
import { WriteEntry } from "tar";
import type { Upload } from "../../protocol/artifacts.ts";
import { formatBytes } from "../../protocol/units.ts";
import type { Client } from "../client/client.ts";
import { clearProgress, counted, note } from "../terminal/output.ts";
import { withProgressBar } from "../terminal/progress-bar.ts";
import { listUploadedFiles, type UploadedFile } from "./upload-files.ts";

const TAR_BLOCK_BYTES = 512;

/** Sends the files that git would not ignore, and gives the id for `source.upload`. */
export async function uploadDirectory(
  client: Client,
  directory: string,
  { team, signal }: { readonly team: string; readonly signal?: AbortSignal },
): Promise<string> {
  const files = await listUploadedFiles(directory, signal);
  // Packed first, so that the master can refuse it by its size, and so that every try sends the same bytes.
  const scratch = await mkdtemp(join(tmpdir(), "evenkeel-upload-"));
  try {
    const archive = join(scratch, "upload.tar.gz");
    const blocks = files.reduce((sum, { size }) => sum + 1 + Math.ceil(size / TAR_BLOCK_BYTES), 0);
    const tar = withProgressBar("packing", blocks * TAR_BLOCK_BYTES, pack(directory, files));
    await pipeline(tar, createGzip(), createWriteStream(archive), { signal });
    const { size } = await stat(archive);
    const { id } = await client.request<Upload>({
      method: "POST",
      path: "/v1/uploads",
      query: { team },
      headers: { "content-type": "application/gzip", "content-length": String(size) },
      stream: () => Readable.from(withProgressBar("uploading", size, createReadStream(archive))),
      repeatable: true,
      signal,
    });
    clearProgress();
    note(`uploaded ${counted(files.length, "file")} (${formatBytes(size)})`);
    return id;
  } finally {
    clearProgress();
    await rm(scratch, { recursive: true, force: true });
  }
}

/** Entry by entry, and hard links as copies: tar's own `Pack` can stall for good on a file that has several names. */
async function* pack(directory: string, files: readonly UploadedFile[]): AsyncGenerator<Buffer> {
  for (const { path } of files) {
    yield* new WriteEntry(path, { cwd: directory, portable: true, strict: true, maxReadSize: 2 ** 20 });
  }
  yield Buffer.alloc(2 * TAR_BLOCK_BYTES);
}
