import { createHash } from "node:crypto";
import { open, utimes } from "node:fs/promises";
import { join } from "node:path";
import type { Readable } from "node:stream";
import type { Upload } from "../../protocol/artifacts.ts";
import { Problem } from "../../protocol/problems.ts";
import { formatBytes } from "../../protocol/units.ts";
import { unlessMissing, writeAt } from "./durable-files.ts";
import { publish } from "./incoming.ts";
import { type Allowance, LEAST_CHARGE_BYTES, UploadAccount } from "./upload-account.ts";

export const UPLOADS = "uploads";

const GZIP_MAGIC = Buffer.from([0x1f, 0x8b]);

const nameOf = (team: string, id: string) => join(UPLOADS, team, `${id}.tar.gz`);

function tooLarge(limitBytes: number): Problem {
  const advice = "Leave large files out with .gitignore, or use source.git.";
  return new Problem(
    "body_too_large",
    `The upload is larger than ${formatBytes(limitBytes)}, which is the limit. ${advice}`,
  );
}

/** Directories sent as the source of builds, by team and checksum. The master never unpacks one. */
export class UploadStore {
  readonly #blobDir: string;
  readonly #limitBytes: number;
  readonly #accounts = new Map<string, UploadAccount>();

  constructor(blobDir: string, limitBytes: number) {
    this.#blobDir = blobDir;
    this.#limitBytes = limitBytes;
  }

  async put(team: string, archive: AsyncIterable<Buffer>, allowance: Allowance, declaredBytes = 0): Promise<Upload> {
    const account = this.#accounts.get(team) ?? new UploadAccount(team, join(this.#blobDir, UPLOADS, team));
    this.#accounts.set(team, account);
    const limitBytes = Math.min(this.#limitBytes, allowance.quotaBytes);
    const upload = { id: "", team, size: 0 };
    let reservedBytes = 0;
    const growTo = async (bytes: number) => {
      if (bytes > limitBytes) throw tooLarge(limitBytes);
      const more = Math.max(bytes, LEAST_CHARGE_BYTES) - reservedBytes;
      if (more <= 0) return;
      await account.reserve(more, allowance);
      reservedBytes += more;
    };
    try {
      await growTo(declaredBytes);
      await publish(this.#blobDir, async (file) => {
        const hash = createHash("sha256");
        let head = Buffer.alloc(0);
        for await (const chunk of archive) {
          if (head.length < GZIP_MAGIC.length) head = Buffer.concat([head, chunk]).subarray(0, GZIP_MAGIC.length);
          await growTo(upload.size + chunk.length);
          await writeAt(file, upload.size, chunk);
          hash.update(chunk);
          upload.size += chunk.length;
        }
        if (!head.equals(GZIP_MAGIC)) {
          throw new Problem("malformed_body", "The body is not a gzipped tar archive. Make one with `tar -czf`.");
        }
        upload.id = hash.digest("hex");
        // An old copy may be on its way out, and would take the new one with it.
        await this.renew(team, upload.id);
        return nameOf(team, upload.id);
      });
      return upload;
    } finally {
      await account.quiet();
      account.settle(reservedBytes, upload.id !== "");
    }
  }

  /** Restarts the upload's time to live, for a build that names it. False if the team has no such upload. */
  async renew(team: string, id: string): Promise<boolean> {
    await this.#accounts.get(team)?.quiet();
    const now = new Date();
    return (await unlessMissing(utimes(join(this.#blobDir, nameOf(team, id)), now, now).then(() => true))) ?? false;
  }

  async read(team: string, id: string): Promise<Readable | undefined> {
    return (await unlessMissing(open(join(this.#blobDir, nameOf(team, id)))))?.createReadStream();
  }
}
