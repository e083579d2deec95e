import { lstat, open, readdir, rm, rmdir } from "node:fs/promises";
import { basename, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import { hasCode } from "../../protocol/errors.ts";
import { chunksOf, closing, unlessMissing, writeAt } from "../blobs/durable-files.ts";
import { publish } from "../blobs/incoming.ts";
import { firstDueMs, type RetentionPolicy, type Rule, retentionRules, sweepIntervalMs } from "./schedule.ts";

/** A directory that has been empty for this long is not about to get its first file. */
const EMPTY_DIRECTORY_MS = 3_600_000;

export interface RetentionParts {
  readonly policy: RetentionPolicy;
  readonly isRunning: (taskId: string) => boolean;
  /** Removes some of the records of what ended before then, and says how many. */
  readonly removeRecords: (endedBefore: number) => Promise<number>;
  readonly logger: Pick<Logger, "info" | "error">;
}

interface Sweep {
  readonly now: number;
  readonly signal: AbortSignal | undefined;
  readonly done: { archived: number; removed: number; records: number };
  readonly errors: unknown[];
}

/**
 * Moves old files to the archive, and removes older files and records. Files go by their own age and not by the store,
 * so none is ever orphaned. Every step is safe to repeat, also by a master that no longer leads.
 */
export class Retention {
  readonly #parts: RetentionParts;
  /** When each directory next has something to do. Until then a sweep does not list it. */
  readonly #dueAt = new Map<string, number>();

  constructor(parts: RetentionParts) {
    this.#parts = parts;
  }

  /** Sweeps now and from time to time, and resolves once the signal has stopped it. */
  async run(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      await this.sweep(Date.now(), signal);
      // It rejects only when the signal aborts, which ends the loop.
      await sleep(sweepIntervalMs(this.#parts.policy), undefined, { signal }).catch(() => {});
    }
  }

  /** What fails is logged and left for the next sweep, and does not hold up the rest. */
  async sweep(now: number, signal?: AbortSignal): Promise<void> {
    const { policy, logger } = this.#parts;
    const sweep: Sweep = { now, signal, done: { archived: 0, removed: 0, records: 0 }, errors: [] };
    const note = (error: unknown) => sweep.errors.push(error);
    for (const rule of retentionRules(policy)) await this.#visit(rule, rule.folder, sweep).catch(note);
    await this.#removeRecords(sweep).catch(note);
    if (Object.values(sweep.done).some((count) => count > 0)) logger.info(sweep.done, "aged out old files and records");
    if (sweep.errors.length > 0 && !signal?.aborted) {
      logger.error({ err: sweep.errors[0], failures: sweep.errors.length }, "retention left some work undone");
    }
  }

  async #removeRecords({ now, signal, done }: Sweep): Promise<void> {
    while (!signal?.aborted) {
      const count = await this.#parts.removeRecords(now - this.#parts.policy.keepBuildsMs);
      if (count === 0) return;
      done.records += count;
    }
  }

  /** Gives the time at which something in the directory is next due. */
  async #visit(rule: Rule, directory: string, sweep: Sweep): Promise<number> {
    const path = join(rule.root, directory);
    const known = this.#dueAt.get(path);
    if (known !== undefined && known > sweep.now) return known;
    // No file that is written from now on can be due before this.
    let dueAt = sweep.now + firstDueMs(rule);
    const entries = (await unlessMissing(readdir(path, { withFileTypes: true }))) ?? [];
    for (const entry of entries) {
      if (sweep.signal?.aborted) return sweep.now;
      const name = join(directory, entry.name);
      try {
        dueAt = Math.min(
          dueAt,
          await (entry.isDirectory() ? this.#visit(rule, name, sweep) : this.#age(rule, name, sweep)),
        );
      } catch (error) {
        sweep.errors.push(error);
        dueAt = sweep.now;
      }
    }
    this.#dueAt.set(path, dueAt);
    if (entries.length === 0 && directory !== rule.folder) await this.#removeIfStillEmpty(path, sweep.now);
    return dueAt;
  }

  async #age(rule: Rule, name: string, { now, done }: Sweep): Promise<number> {
    const path = join(rule.root, name);
    const writtenAt = (await unlessMissing(lstat(path)))?.mtimeMs;
    if (writtenAt === undefined) return Infinity;
    if (writtenAt + firstDueMs(rule) > now) return writtenAt + firstDueMs(rule);
    if (this.#parts.isRunning(basename(name).split(".", 1).join())) return now;
    if (rule.archive && writtenAt + rule.removeAfterMs > now) {
      await copyToArchive(path, rule.archive.root, name);
      // The file is older than anything that the archive's directories were expecting.
      for (const above of [rule.folder, join(name, "..")]) this.#dueAt.delete(join(rule.archive.root, above));
      done.archived++;
    } else {
      done.removed++;
    }
    await rm(path, { force: true });
    return Infinity;
  }

  async #removeIfStillEmpty(path: string, now: number): Promise<void> {
    try {
      if ((await lstat(path)).mtimeMs + EMPTY_DIRECTORY_MS > now) return;
      await rmdir(path);
      this.#dueAt.delete(path);
    } catch (error) {
      if (!hasCode(error, "ENOENT", "ENOTEMPTY")) throw error;
    }
  }
}

/** Always a copy, because the archive is meant to be on another disk. The copy keeps the age of the original. */
async function copyToArchive(path: string, archiveDir: string, name: string): Promise<void> {
  await closing(await open(path), (original) =>
    publish(archiveDir, async (copy) => {
      let position = 0;
      for await (const chunk of chunksOf(original)) {
        await writeAt(copy, position, chunk);
        position += chunk.length;
      }
      const { atime, mtime } = await original.stat();
      await copy.utimes(atime, mtime);
      return name;
    }),
  );
}
