import type { FileHandle } from "node:fs/promises";
import { Readable } from "node:stream";
import { Problem } from "../../protocol/problems.ts";
import { formatBytes } from "../../protocol/units.ts";
import { type BundledArtifact, BundleReader } from "./bundle.ts";
import { chunksOf, closing, writeAt } from "./durable-files.ts";
import { publish } from "./incoming.ts";
import { openInTiers, type Tiers, taskFile } from "./tiers.ts";

/** Someone who downloads ten thousand files of one bundle should not have its manifest parsed for each. */
const MANIFESTS_REMEMBERED = 8;

export interface Bundle {
  readonly storedAt: number;
  readonly contents: ReadonlyMap<string, BundledArtifact>;
}

export interface ByteRange {
  readonly start: number;
  /** Past the last byte. */
  readonly end: number;
}

const nameOf = (taskId: string) => taskFile("artifacts", taskId, ".bundle");

/** Each task's artifacts, as one file. No path that a build chose ever becomes a path on the master. */
export class ArtifactStore {
  readonly #tiers: Tiers;
  readonly #limitBytes: number;
  readonly #recent = new Map<string, Bundle>();

  constructor(tiers: Tiers, limitBytes: number) {
    this.#tiers = tiers;
    this.#limitBytes = limitBytes;
  }

  /** Stores the bundle if it is within the limit and every checksum is right. Safe to repeat. */
  put(taskId: string, bundle: AsyncIterable<Buffer>): Promise<void> {
    return publish(this.#tiers.blobDir, async (file) => {
      const reader = new BundleReader(copying(bundle, file));
      const contents = await reader.manifest();
      const bytes = contents.reduce((sum, { artifact }) => sum + artifact.size, 0);
      if (bytes > this.#limitBytes) {
        const limit = formatBytes(this.#limitBytes);
        throw new Problem("body_too_large", `The artifacts come to ${formatBytes(bytes)}, and the limit is ${limit}.`);
      }
      await reader.verify(contents);
      return nameOf(taskId);
    });
  }

  async find(taskId: string): Promise<Bundle | undefined> {
    const file = await openInTiers(this.#tiers, nameOf(taskId));
    return file && closing(file, () => this.#describe(taskId, file));
  }

  async read(
    taskId: string,
    { artifact, position }: BundledArtifact,
    range?: ByteRange,
  ): Promise<Readable | undefined> {
    const { start, end } = range ?? { start: 0, end: artifact.size };
    if (start === end) return Readable.from([], { objectMode: false });
    const file = await openInTiers(this.#tiers, nameOf(taskId));
    return file?.createReadStream({ start: position + start, end: position + end - 1 });
  }

  async #describe(taskId: string, file: FileHandle): Promise<Bundle> {
    const { mtimeMs: storedAt } = await file.stat();
    let bundle = this.#recent.get(taskId);
    if (bundle?.storedAt !== storedAt) {
      const contents = await new BundleReader(chunksOf(file)).manifest();
      bundle = { storedAt, contents: new Map(contents.map((entry) => [entry.artifact.path, entry])) };
    }
    this.#recent.delete(taskId);
    this.#recent.set(taskId, bundle);
    const [oldest] = this.#recent.keys();
    if (oldest !== undefined && this.#recent.size > MANIFESTS_REMEMBERED) this.#recent.delete(oldest);
    return bundle;
  }
}

async function* copying(chunks: AsyncIterable<Buffer>, file: FileHandle): AsyncGenerator<Buffer> {
  let position = 0;
  for await (const chunk of chunks) {
    await writeAt(file, position, chunk);
    position += chunk.length;
    yield chunk;
  }
}
