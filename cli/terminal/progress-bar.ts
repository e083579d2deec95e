import { formatBytes } from "../../protocol/units.ts";
import { showProgress } from "./output.ts";

const WIDTH = 24;
const REDRAW_MS = 100;

/** Passes `chunks` on, and shows how far they have got towards `totalBytes`. */
export async function* withProgressBar<Chunk extends Uint8Array>(
  label: string,
  totalBytes: number,
  chunks: AsyncIterable<Chunk>,
): AsyncGenerator<Chunk> {
  let bytes = 0;
  let drawnAt = 0;
  for await (const chunk of chunks) {
    bytes = Math.min(totalBytes, bytes + chunk.length);
    if (Date.now() - drawnAt >= REDRAW_MS || bytes === totalBytes) {
      drawnAt = Date.now();
      const bar = "#".repeat(Math.floor((WIDTH * bytes) / Math.max(1, totalBytes))).padEnd(WIDTH, "-");
      showProgress(`[${bar}] ${formatBytes(bytes)} of ${formatBytes(totalBytes)}  ${label}`);
    }
    yield chunk;
  }
}
