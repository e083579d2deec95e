import { UNPACKED_LIMITS } from "../../protocol/artifacts.ts";
import { BadArchiveError, readTar } from "../archives/tar-reader.ts";
import { unpackEntries } from "../archives/unpacking.ts";
import { CheckoutError } from "./checkout-error.ts";

/** Unpacks an upload, which is a gzipped tar archive, into an empty directory, and gives the number of files. */
export async function unpack(
  archive: AsyncIterable<Buffer>,
  directory: string,
  signal: AbortSignal,
  limits: { readonly bytes: number; readonly entries: number } = UNPACKED_LIMITS,
): Promise<number> {
  try {
    return await unpackEntries(readTar(archive, limits.bytes), directory, signal, limits.entries);
  } catch (error) {
    throw error instanceof BadArchiveError ? new CheckoutError("build", `The upload ${error.message}`) : error;
  }
}
