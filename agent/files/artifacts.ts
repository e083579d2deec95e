import { createHash } from "node:crypto";
import { constants, open } from "node:fs/promises";
import { type Artifact, ArtifactPath, type BundleManifest, MOST_ARTIFACTS } from "../../protocol/artifacts.ts";
import { messageOf } from "../../protocol/errors.ts";
import { formatBytes } from "../../protocol/units.ts";
import { type FoundFile, findFiles, remarks } from "./glob-search.ts";
import type { Job } from "./job.ts";
import { inspect } from "./workspace-paths.ts";

export interface Bundle {
  readonly files: number;
  readonly bytes: number;
  /** The bundle as the master takes it, afresh for each try. */
  stream(): AsyncIterable<Buffer>;
}

interface Collected {
  readonly artifact: Artifact;
  readonly realPath: string;
}

/** The files that the globs name, as many as the limits allow. The log says what was left out. */
export async function collectArtifacts(job: Job, globs: readonly string[], limitBytes: number): Promise<Bundle> {
  const skip = remarks(job, "Artifacts");
  const collected: Collected[] = [];
  let bytes = 0;
  for (const file of await findFiles(job, globs, "Artifacts")) {
    try {
      if (collected.length === MOST_ARTIFACTS) throw new Error(`an attempt may keep ${MOST_ARTIFACTS} files`);
      if (!ArtifactPath.safeParse(file.path).success)
        throw new Error("its name is too long or has a control character");
      const { size = 0, mode = 0 } = (await inspect(file.realPath)) ?? {};
      if (bytes + size > limitBytes) {
        throw new Error(`its ${formatBytes(size)} would pass the limit of ${formatBytes(limitBytes)} for an attempt`);
      }
      const sha256 = await checksum(file, size, job.signal);
      collected.push({ ...file, artifact: { path: file.path, size, sha256, executable: (mode & 0o100) !== 0 } });
      bytes += size;
    } catch (error) {
      job.signal.throwIfAborted();
      skip(file.path, messageOf(error));
    }
  }
  return { files: collected.length, bytes, stream: () => bundle(collected) };
}

async function checksum({ realPath }: FoundFile, size: number, signal: AbortSignal): Promise<string> {
  const hash = createHash("sha256");
  for await (const chunk of contents(realPath, size)) {
    signal.throwIfAborted();
    hash.update(chunk);
  }
  return hash.digest("hex");
}

async function* bundle(collected: readonly Collected[]): AsyncGenerator<Buffer> {
  const manifest: BundleManifest = { version: 1, artifacts: collected.map(({ artifact }) => artifact) };
  yield Buffer.from(`${JSON.stringify(manifest)}\n`);
  for (const { realPath, artifact } of collected) yield* contents(realPath, artifact.size);
}

async function* contents(realPath: string, size: number): AsyncGenerator<Buffer> {
  if (size === 0) return;
  const file = await open(realPath, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
  yield* file.createReadStream({ end: size - 1, highWaterMark: 256 * 1024 });
}
