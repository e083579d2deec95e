import { createReadStream } from "node:fs";
import type { Readable } from "node:stream";
import { DOCUMENT_LIMITS, type Document, readDocument } from "../../protocol/document.ts";
import { codeOf, messageOf } from "../../protocol/errors.ts";
import { Failure } from "../failure.ts";

/** Stops just past `most` bytes, so that an endless input is refused like any other that is too large. */
export async function readAtMost(input: Readable, most: number): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of input) {
    chunks.push(chunk);
    size += chunk.length;
    if (size > most) break;
  }
  return Buffer.concat(chunks);
}

/** A YAML or JSON file, or standard input for `-`. */
export async function readInputFile(path: string): Promise<Document> {
  let bytes: Buffer;
  try {
    bytes = await readAtMost(path === "-" ? process.stdin : createReadStream(path), DOCUMENT_LIMITS.bytes);
  } catch (cause) {
    if (codeOf(cause) === "EISDIR") throw new Failure("invalid", `${path}: is a directory, not a file.`);
    throw new Failure(
      "notFound",
      `${path}: ${codeOf(cause) === "ENOENT" ? "there is no such file." : messageOf(cause)}`,
    );
  }
  return readDocument(bytes, path === "-" ? "stdin" : path);
}
