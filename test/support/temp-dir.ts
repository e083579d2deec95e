import { chmodSync, mkdtempSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

/** A new directory, with a path short enough for sockets, that is removed when the run ends. */
export function tempDir(prefix = "t"): string {
  const directory = mkdtempSync(join(process.env.EVENKEEL_TEST_DIR ?? tmpdir(), `${prefix}-`));
  chmodSync(directory, 0o755);
  return directory;
}
