import type { Notice } from "./vocabulary.ts";

const BATCH = 100;

/**
 * What one connection has yet to be told. Each notice has a key, and replaces an unread one with the same key, so
 * the notices of a client that stops reading are bounded by its offers and tasks, however long it stays.
 */
export class Outbox {
  readonly #unread = new Map<string, Notice>();
  #closed = false;
  #wake: (() => void) | undefined;

  get size(): number {
    return this.#unread.size;
  }

  put(key: string, notice: Notice): void {
    if (this.#closed) return;
    this.#unread.delete(key);
    this.#unread.set(key, notice);
    this.#wake?.();
  }

  /** Whether it was still unread. */
  retract(key: string): boolean {
    return this.#unread.delete(key);
  }

  /** Drops what is unread. The reader gets `last`, and ends. */
  close(last?: Notice): void {
    if (this.#closed) return;
    this.#unread.clear();
    if (last) this.put("last", last);
    this.#closed = true;
    this.#wake?.();
  }

  /** For one reader. Nothing leaves the outbox until it asks for the next batch. */
  async *batches(): AsyncGenerator<Notice[]> {
    while (this.#unread.size > 0 || !this.#closed) {
      if (this.#unread.size > 0) yield this.#take();
      else await new Promise<void>((resolve) => (this.#wake = resolve));
    }
  }

  #take(): Notice[] {
    const batch: Notice[] = [];
    for (const [key, notice] of this.#unread) {
      this.#unread.delete(key);
      if (batch.push(notice) === BATCH) break;
    }
    return batch;
  }
}
