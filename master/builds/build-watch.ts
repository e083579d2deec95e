import type { FarmEvents } from "../farm-events.ts";
import type { Store } from "../store/store.ts";
import type { BuildRow } from "../store/tables.ts";
import type { Builds } from "./builds.ts";

/** Lets requests wait for a build without polling. */
export class BuildWatch {
  readonly #store: Store;
  readonly #builds: Builds;
  readonly #watchers = new Map<string, Set<() => void>>();

  constructor(store: Store, events: FarmEvents, builds: Builds) {
    this.#store = store;
    this.#builds = builds;
    events.on("build", ({ id }) => {
      for (const look of this.#watchers.get(id) ?? []) look();
    });
    store.ended.addEventListener("abort", () => {
      for (const looks of this.#watchers.values()) for (const look of looks) look();
    });
  }

  /** Resolves when the build has durably ended or met `condition`, or on `signal`. Rejects if the term ends. */
  async until(id: string, condition: (build: BuildRow) => boolean, signal: AbortSignal): Promise<void> {
    await new Promise<void>((resolve) => {
      const looks = this.#watchers.get(id) ?? new Set();
      const look = () => {
        const build = this.#builds.get(id);
        if (build && !condition(build) && !signal.aborted && !this.#store.ended.aborted) return;
        signal.removeEventListener("abort", look);
        looks.delete(look);
        if (looks.size === 0) this.#watchers.delete(id);
        resolve();
      };
      this.#watchers.set(id, looks.add(look));
      signal.addEventListener("abort", look);
      look();
    });
    await this.#store.durable();
  }
}
