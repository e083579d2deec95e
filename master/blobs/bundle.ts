import { createHash } from "node:crypto";
import { type Artifact, BundleManifest } from "../../protocol/artifacts.ts";
import { Problem } from "../../protocol/problems.ts";

const MANIFEST_LIMIT_BYTES = 16 * 2 ** 20;
const NEWLINE = 0x0a;

export interface BundledArtifact {
  readonly artifact: Artifact;
  /** Where its bytes begin in the bundle. */
  readonly position: number;
}

const malformed = (what: string) => new Problem("malformed_body", `The bundle of artifacts ${what}`);

/** Reads a bundle from its start, in whatever pieces it comes. */
export class BundleReader {
  readonly #chunks: AsyncIterator<Buffer>;
  #held: Buffer = Buffer.alloc(0);

  constructor(chunks: AsyncIterable<Buffer>) {
    this.#chunks = chunks[Symbol.asyncIterator]();
  }

  async manifest(): Promise<BundledArtifact[]> {
    const line = await this.#line();
    let position = line.length;
    return parseManifest(line).artifacts.map((artifact) => {
      position += artifact.size;
      return { artifact, position: position - artifact.size };
    });
  }

  /** Reads to the end, and throws unless what follows the manifest is just what it promised. */
  async verify(contents: readonly BundledArtifact[]): Promise<void> {
    for (const { artifact } of contents) {
      const hash = createHash("sha256");
      for (let left = artifact.size; left > 0; ) {
        if (!(await this.#fill())) throw malformed(`ends in the middle of ${artifact.path}.`);
        const piece = this.#take(left);
        hash.update(piece);
        left -= piece.length;
      }
      if (hash.digest("hex") !== artifact.sha256) throw malformed(`has the wrong checksum for ${artifact.path}.`);
    }
    if (await this.#fill()) throw malformed("goes on after its last file.");
  }

  async #line(): Promise<Buffer> {
    const pieces: Buffer[] = [];
    for (let length = 0; length <= MANIFEST_LIMIT_BYTES && (await this.#fill()); ) {
      const newline = this.#held.indexOf(NEWLINE);
      const piece = this.#take(newline < 0 ? this.#held.length : newline + 1);
      pieces.push(piece);
      if (newline >= 0) return Buffer.concat(pieces);
      length += piece.length;
    }
    throw malformed("does not begin with a manifest of at most 16 MiB.");
  }

  async #fill(): Promise<boolean> {
    while (this.#held.length === 0) {
      const next = await this.#chunks.next();
      if (next.done) return false;
      this.#held = next.value;
    }
    return true;
  }

  #take(most: number): Buffer {
    const piece = this.#held.subarray(0, most);
    this.#held = this.#held.subarray(piece.length);
    return piece;
  }
}

function parseManifest(line: Buffer): BundleManifest {
  let json: unknown;
  try {
    json = JSON.parse(line.toString());
  } catch {
    throw malformed("does not begin with a line of JSON.");
  }
  const { data, error } = BundleManifest.safeParse(json);
  if (data) return data;
  throw malformed(`has a bad manifest: ${error.issues[0]?.path.join(".")}: ${error.issues[0]?.message}`);
}
