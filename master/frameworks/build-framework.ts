import type { Allocator, Offer } from "../../allocator/index.ts";
import type { Needs } from "../builds/attempt.ts";
import { orderOf } from "../ids.ts";
import type { BuildRow } from "../store/tables.ts";
import type { Framework, Scheduler } from "./scheduler.ts";

interface Parts {
  readonly allocator: Allocator;
  readonly scheduler: Scheduler;
  /** Launches the build that the offer was made for. */
  launch(offer: Offer): void;
}

/** One team's build queue. It states what each build needs, and takes one build for each offer. */
export class BuildFramework implements Framework {
  readonly id: string;
  readonly #parts: Parts;
  /** Builds that are waiting out a pause before a retry, and so are not yet known to the allocator. */
  readonly #paused = new Map<string, NodeJS.Timeout>();
  #queued = 0;

  constructor(team: string, parts: Parts) {
    this.id = `builds/${team}`;
    this.#parts = parts;
    parts.scheduler.register({ id: this.id, team, demand: "stated" }, this);
  }

  get queued(): number {
    return this.#queued;
  }

  enqueue(build: BuildRow, needs: Needs): void {
    const { id, priority, queuedAt } = build;
    const state = () => {
      this.#paused.delete(id);
      const avoid: string[] = JSON.parse(build.avoid);
      this.#parts.allocator.enqueue(this.id, { id, priority, order: orderOf(id), queuedAt, avoid, ...needs });
      this.#parts.scheduler.wake();
    };
    this.#queued++;
    const pause = build.retriesUsed > 0 ? queuedAt - Date.now() : 0;
    if (pause > 0) this.#paused.set(id, setTimeout(state, pause).unref());
    else state();
  }

  withdraw(id: string): void {
    this.#queued--;
    clearTimeout(this.#paused.get(id));
    this.#paused.delete(id);
    this.#parts.allocator.withdraw(id);
    // A host may have been held for it.
    this.#parts.scheduler.wake();
  }

  offered(offer: Offer): void {
    this.#queued--;
    this.#parts.launch(offer);
  }
}
