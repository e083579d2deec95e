import { setTimeout as pause } from "node:timers/promises";
import type { BaseLogger } from "pino";
import type { FarmEvents } from "../farm-events.ts";
import type { Store } from "../store/store.ts";
import { gramsOf, NameSieve } from "./name-sieve.ts";

/** The builds whose ids come after `after`, and up to `last` if there is one. */
export interface IdRange {
  readonly after: string;
  readonly last?: string;
}

interface Parts {
  readonly store: Store;
  readonly events: FarmEvents;
  readonly log: BaseLogger;
}

const SPAN_BUILDS = 5000;
/** Reading a long history takes no more than about a fifth of the master's time. */
const REST_FACTOR = 4;

/**
 * Tells a search by name which stretches of history it can pass over. An index in the database would cost every
 * submission, so this one is in memory, and is made in the background. Names never change and ids only rise, so a span
 * is read once in a term.
 */
export class NameIndex {
  readonly #parts: Parts;
  readonly #spanBuilds: number;
  /** Oldest first. Each begins where the one before it ends. */
  readonly #spans: (Required<IdRange> & { readonly sieve: NameSieve })[] = [];
  #reading: Promise<void> = Promise.resolve();
  #submitted = 0;

  constructor(parts: Parts, spanBuilds = SPAN_BUILDS) {
    this.#parts = parts;
    this.#spanBuilds = spanBuilds;
    parts.events.on("build", (_build, previous) => {
      if (previous === undefined && ++this.#submitted % spanBuilds === 0) void this.catchUp();
    });
  }

  /** Reads the spans that have filled since the last time. Never rejects. */
  catchUp(): Promise<void> {
    const { store, log } = this.#parts;
    this.#reading = this.#reading
      .then(() => this.#readSpans())
      .catch((err: unknown) => {
        if (!store.ended.aborted) log.warn({ err }, "cannot index the names of builds; searches will be slower");
      });
    return this.#reading;
  }

  /** Where builds whose names contain `text` can be, newest first. */
  rangesWith(text: string): IdRange[] {
    const grams = gramsOf(text);
    const ranges: IdRange[] = [{ after: this.#readUpTo }];
    for (const { after, last, sieve } of this.#spans.toReversed()) {
      if (!sieve.mayContain(grams)) continue;
      const adjoining = ranges.at(-1)?.after === last ? ranges.pop() : undefined;
      ranges.push({ last: adjoining ? adjoining.last : last, after });
    }
    return ranges;
  }

  get #readUpTo(): string {
    return this.#spans.at(-1)?.last ?? "";
  }

  async #readSpans(): Promise<void> {
    const { store } = this.#parts;
    await store.durable();
    for (;;) {
      const began = performance.now();
      const after = this.#readUpTo;
      const unread = store.db.selectFrom("builds").where("id", ">", after);
      const inOrder = unread.select("id").orderBy("id").limit(1);
      const last = (await inOrder.offset(this.#spanBuilds - 1).executeTakeFirst())?.id;
      if (last === undefined) return;
      const rows = await unread.where("id", "<=", last).select("name").distinct().execute();
      this.#spans.push({ after, last, sieve: new NameSieve(rows.map(({ name }) => name)) });
      await pause((performance.now() - began) * REST_FACTOR, undefined, { signal: store.ended });
    }
  }
}
