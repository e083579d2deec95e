import { once } from "node:events";
import type { Writable } from "node:stream";
import { toJson } from "./output.ts";

/** Waits for a reader that is slow, so that the log is not piled up in memory. */
export function sinkInto(output: Writable): (bytes: Uint8Array | string) => Promise<void> {
  return async (bytes) => {
    // The stream's own listener decides what a failed write means.
    if (!output.write(bytes)) await once(output, "drain").catch(() => {});
  };
}

/** Prints a log's pieces as they are, or with `--json` each as a line that has its `text` and what is said `about` it. */
export function logPrinter(flags: { readonly json?: boolean }): (bytes: Uint8Array, about?: object) => Promise<void> {
  const write = sinkInto(process.stdout);
  if (!flags.json) return write;
  const decoder = new TextDecoder();
  return (bytes, about) => write(`${toJson({ ...about, text: decoder.decode(bytes, { stream: true }) })}\n`);
}
