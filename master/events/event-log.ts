import type { EventData } from "../../protocol/events.ts";
import type { BuildRow } from "../store/tables.ts";

export type Entry =
  /** `json` is made by the first reader that needs it. */
  | { readonly kind: "build"; readonly build: BuildRow; json?: string }
  /** A build's steps or phases moved on. Only a digest tells of that. */
  | { readonly kind: "progress"; readonly team: string; readonly id: string }
  | { readonly kind: "agent"; readonly agent: EventData["agent"] }
  | { readonly kind: "settings" }
  /** Anything else that a board may be showing. */
  | { readonly kind: "other" };

const KEPT_EVENTS = 32_768;

/**
 * The latest events, in one ring that all readers share. A reader is only a position in it, so an event costs the same
 * whoever listens, and a reader that falls behind costs nothing: it finds that its place has been written over.
 */
export class EventLog {
  readonly #term: number;
  readonly #capacity: number;
  readonly #ring: Entry[] = [];
  readonly #sleepers = new Set<() => void>();
  #head = 0;

  constructor(term: number, capacity = KEPT_EVENTS) {
    this.#term = term;
    this.#capacity = capacity;
  }

  /** The position after the newest entry. */
  get head(): number {
    return this.#head;
  }

  add(entry: Entry): void {
    this.#ring[this.#head++ % this.#capacity] = entry;
    if (this.#sleepers.size > 0) for (const wake of this.#sleepers) wake();
  }

  /** Whether every entry from `position` on is still here. */
  keeps(position: number): boolean {
    return position <= this.#head && position >= this.#head - this.#capacity;
  }

  at(position: number): Entry | undefined {
    return this.#ring[position % this.#capacity];
  }

  idOf(position: number): string {
    return `${this.#term}-${position}`;
  }

  /** Undefined for an id from before a restart or a failover, whose events went with the leader's memory. */
  positionOf(id: string): number | undefined {
    const [, term, position] = /^(\d+)-(\d+)$/.exec(id) ?? [];
    return Number(term) === this.#term ? Number(position) : undefined;
  }

  /** Resolves at the next entry, after `ms`, or when `signal` is aborted. */
  sleep(ms: number, signal: AbortSignal): Promise<void> {
    return new Promise((resolve) => {
      const wake = () => {
        this.#sleepers.delete(wake);
        clearTimeout(timer);
        signal.removeEventListener("abort", wake);
        resolve();
      };
      const timer = setTimeout(wake, ms);
      this.#sleepers.add(wake);
      signal.addEventListener("abort", wake);
    });
  }
}
