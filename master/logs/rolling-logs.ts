import { readdir, rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import { unlessMissing } from "../blobs/durable-files.ts";
import { type Tiers, taskFile } from "../blobs/tiers.ts";
import { INDEX_EXTENSION, LOG_EXTENSION } from "./log-file.ts";
import type { LogRange, LogStore } from "./log-store.ts";
import { Turnstile } from "./turnstile.ts";

/** The oldest part goes when a new one is begun, so at least three quarters of the limit can always be read. */
const PARTS = 4;

interface OpenLog {
  readonly partBytes: number;
  /** Appends, and the steps from one part to the next, take it in order. */
  readonly turn: Turnstile;
  /** Where each part begins. Read from the disk when it is first needed. */
  starts: number[] | undefined;
}

const partId = (task: string, start: number): string => `${task}.${start}`;

/**
 * The logs of tasks that may run for months. Each is a series of ordinary logs, named after the offset at which they
 * begin, of which only the last few are kept. Offsets go on rising; the earliest that can be read does too.
 */
export class RollingLogs {
  readonly #logs: LogStore;
  readonly #roots: readonly string[];
  readonly #open = new Map<string, OpenLog>();

  constructor(logs: LogStore, { blobDir, archiveDir }: Tiers) {
    this.#logs = logs;
    this.#roots = archiveDir === undefined ? [blobDir] : [blobDir, archiveDir];
  }

  /** From now until `finish`, followers wait for more. */
  open(task: string, limitBytes: number): void {
    this.#open.set(task, { partBytes: Math.ceil(limitBytes / PARTS), turn: new Turnstile(1), starts: undefined });
  }

  isOpen(task: string): boolean {
    return this.#open.has(task);
  }

  /** As `LogStore.append`. What comes after `finish` is dropped. */
  async append(task: string, offset: number, bytes: Uint8Array): Promise<number> {
    // Only the asking takes a turn, so that appends still share their writes.
    const asked = await this.#whileOpen(task, async (log, starts) => {
      if (offset - last(starts) >= log.partBytes) await this.#roll(task, log, starts);
      const start = last(starts);
      const known = Math.max(0, start - offset);
      const size = this.#logs.append(partId(task, start), offset + known - start, bytes.subarray(known));
      return { start, size };
    });
    return asked ? asked.start + (await asked.size) : offset + bytes.length;
  }

  /** Lets a log whose last part has gone missing go on at `offset`. Nothing before the hole is kept. */
  async skipTo(task: string, offset: number): Promise<void> {
    await this.#whileOpen(task, async (_, starts) => {
      if ((await this.#sizeOf(task, starts)) >= offset) return;
      await this.#logs.finish(partId(task, last(starts)));
      await this.#begin(task, starts, offset, 1);
    });
  }

  async finish(task: string): Promise<void> {
    const log = this.#open.get(task);
    await log?.turn.pass(async () => {
      this.#open.delete(task);
      if (log.starts) await this.#logs.finish(partId(task, last(log.starts)));
    });
  }

  async remove(task: string): Promise<void> {
    await this.finish(task);
    await this.#removeParts(task, await this.#list(task));
  }

  /** The offsets between which it can be read now. */
  async extent(task: string): Promise<{ start: number; size: number }> {
    const starts = await this.#startsOf(task);
    return { start: starts[0] ?? 0, size: await this.#sizeOf(task, starts) };
  }

  /** Throws if the reader is so slow that what it would read next has been dropped. */
  async *read(task: string, { offset, limit = Infinity, follow, signal }: LogRange): AsyncGenerator<Uint8Array> {
    const stop = Math.min(offset + limit, follow ? Infinity : (await this.extent(task)).size);
    for (let next = offset; next < stop; ) {
      const starts = await this.#startsOf(task);
      const start = starts.findLast((candidate) => candidate <= next);
      if (start === undefined) throw new Error(`The log of ${task} no longer reaches back to offset ${next}.`);
      const mayGrow = follow && this.isOpen(task) && start === last(starts);
      const from = next;
      const range = { offset: next - start, limit: stop - next, follow, signal };
      for await (const bytes of this.#logs.read(partId(task, start), range)) {
        next += bytes.length;
        yield bytes;
      }
      if (next === from && !mayGrow) return;
    }
  }

  async #startsOf(task: string): Promise<readonly number[]> {
    return (await this.#whileOpen(task, async (_, starts) => [...starts])) ?? this.#list(task);
  }

  async #sizeOf(task: string, starts: readonly number[]): Promise<number> {
    return last(starts) + (await this.#logs.size(partId(task, last(starts))));
  }

  async #whileOpen<T>(task: string, job: (log: OpenLog, starts: number[]) => Promise<T>): Promise<T | undefined> {
    const log = this.#open.get(task);
    return log?.turn.pass(async () => {
      if (!this.isOpen(task)) return undefined;
      log.starts ??= await this.#list(task);
      this.#logs.open(partId(task, last(log.starts)));
      return job(log, log.starts);
    });
  }

  async #roll(task: string, log: OpenLog, starts: number[]): Promise<void> {
    const size = await this.#logs.finish(partId(task, last(starts)));
    // It is short if a write to it has failed, and must then be filled first.
    if (size >= log.partBytes) await this.#begin(task, starts, last(starts) + size, PARTS);
  }

  async #begin(task: string, starts: number[], start: number, keep: number): Promise<void> {
    starts.push(start);
    await this.#removeParts(task, starts.splice(0, starts.length - keep));
  }

  /** A log of which nothing is stored has one part, which is empty. */
  async #list(task: string): Promise<number[]> {
    const folder = dirname(taskFile("logs", task, ""));
    const listings = await Promise.all(this.#roots.map((root) => unlessMissing(readdir(join(root, folder)))));
    const starts = listings
      .flatMap((names) => names ?? [])
      .filter((name) => name.startsWith(`${task}.`) && name.endsWith(LOG_EXTENSION))
      .map((name) => Number(name.split(".")[1]))
      .filter(Number.isInteger);
    return starts.length === 0 ? [0] : [...new Set(starts)].sort((a, b) => a - b);
  }

  async #removeParts(task: string, starts: readonly number[]): Promise<void> {
    const names = starts.flatMap((start) =>
      [LOG_EXTENSION, INDEX_EXTENSION].map((extension) => taskFile("logs", partId(task, start), extension)),
    );
    await Promise.all(this.#roots.flatMap((root) => names.map((name) => rm(join(root, name), { force: true }))));
  }
}

const last = (starts: readonly number[]): number => starts.at(-1) ?? 0;
