import { createHash } from "node:crypto";

export const sha256 = (content: string | Buffer) => createHash("sha256").update(content).digest("hex");

/** Artifacts as an agent sends them. `lie` changes what the manifest says of each. */
export function bundleOf(files: Record<string, string | Buffer>, lie = {}) {
  const contents = Object.values(files).map((content) => Buffer.from(content));
  const artifacts = Object.keys(files).map((path, i) => ({
    path,
    size: contents[i].length,
    sha256: sha256(contents[i]),
    executable: false,
    ...lie,
  }));
  return Buffer.concat([Buffer.from(`${JSON.stringify({ version: 1, artifacts })}\n`), ...contents]);
}
