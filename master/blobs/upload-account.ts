import { readdir, rm, stat } from "node:fs/promises";
import { join } from "node:path";
import { Problem } from "../../protocol/problems.ts";
import { formatBytes, MiB } from "../../protocol/units.ts";
import { unlessMissing } from "./durable-files.ts";

/** So that the quota bounds the number of files too. */
export const LEAST_CHARGE_BYTES = MiB;
/** How long an upload is safe while no build names it yet. */
const GRACE_MS = 10 * 60_000;
/** Making more room than is needed spares the next uploads a listing each. */
const EVICT_DOWN_TO = 0.9;

export interface Allowance {
  readonly quotaBytes: number;
  /** The ids of the uploads that the team's unfinished builds name. */
  needed(): Promise<ReadonlySet<string>>;
}

/** What one team's uploads take of its quota. Past it, the least recently used that no build needs make room. */
export class UploadAccount {
  readonly #team: string;
  readonly #directory: string;
  /** Never too low. It is too high once retention has removed a file, so it is counted again before any refusal. */
  #storedBytes = Infinity;
  #arrivingBytes = 0;
  #eviction: Promise<void> | undefined;

  constructor(team: string, directory: string) {
    this.#team = team;
    this.#directory = directory;
  }

  /** What is reserved must be given to `settle`. */
  async reserve(bytes: number, allowance: Allowance): Promise<void> {
    const fits = () => this.#storedBytes + this.#arrivingBytes + bytes <= allowance.quotaBytes;
    if (!fits()) await this.quiet();
    if (!fits()) {
      this.#eviction ??= this.#evict(bytes, allowance).finally(() => (this.#eviction = undefined));
      await this.#eviction;
    }
    if (fits()) {
      this.#arrivingBytes += bytes;
      return;
    }
    const full = `Team ${this.#team}'s uploads fill its ${formatBytes(allowance.quotaBytes)}`;
    const detail = `${full}, and all are new or needed by builds. Let some builds end, or use source.git.`;
    throw new Problem("uploads_full", detail, { retryAfterSeconds: 30 });
  }

  /** Call it once `quiet`, or a count that is under way would drop what was `kept`. */
  settle(reservedBytes: number, kept: boolean): void {
    this.#arrivingBytes -= reservedBytes;
    if (kept) this.#storedBytes += reservedBytes;
  }

  /** Resolves when no file is about to be evicted. */
  async quiet(): Promise<void> {
    // A failure is reported to the upload that needed the room.
    while (this.#eviction) await this.#eviction.catch(() => {});
  }

  async #evict(wantedBytes: number, { quotaBytes, needed }: Allowance): Promise<void> {
    const files = await this.#leastRecentFirst();
    this.#storedBytes = files.reduce((sum, { bytes }) => sum + bytes, 0);
    const within = (part: number) => this.#storedBytes + this.#arrivingBytes + wantedBytes <= quotaBytes * part;
    if (within(1)) return;
    const kept = await needed();
    for (const { id, path, bytes, usedAt } of files) {
      if (within(EVICT_DOWN_TO) || usedAt > Date.now() - GRACE_MS) return;
      if (kept.has(id)) continue;
      await rm(path, { force: true });
      this.#storedBytes -= bytes;
    }
  }

  async #leastRecentFirst() {
    const files = [];
    for (const name of (await unlessMissing(readdir(this.#directory))) ?? []) {
      const path = join(this.#directory, name);
      const found = await unlessMissing(stat(path));
      if (!found) continue;
      const id = name.split(".", 1).join();
      files.push({ id, path, bytes: Math.max(found.size, LEAST_CHARGE_BYTES), usedAt: found.mtimeMs });
    }
    return files.sort((a, b) => a.usedAt - b.usedAt);
  }
}
