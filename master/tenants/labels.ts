import type { Preset } from "../../protocol/build-spec.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { didYouMean } from "../../protocol/near-miss.ts";
import { Problem } from "../../protocol/problems.ts";
import type { Label } from "../../protocol/teams.ts";
import type { FarmEvents } from "../farm-events.ts";
import type { Store } from "../store/store.ts";
import { requireRoom } from "./quota.ts";

export class Labels {
  readonly #store: Store;
  readonly #events: FarmEvents;
  readonly #labels = new Map<string, Label>();

  constructor(store: Store, events: FarmEvents) {
    this.#store = store;
    this.#events = events;
  }

  async restore(): Promise<void> {
    for (const { name, spec } of await this.#store.db.selectFrom("labels").selectAll().execute()) {
      this.#labels.set(name, { name, spec: JSON.parse(spec) });
    }
  }

  list(): Label[] {
    return [...this.#labels.values()].sort((a, b) => a.name.localeCompare(b.name));
  }

  /** `field` is the field of a request body that named it, if one did. */
  get(name: string, field?: string): Label {
    const label = this.#labels.get(name);
    if (label) return label;
    const missing = `no label ${name}.${didYouMean(name, this.#labels.keys())}`;
    throw field
      ? Problem.inField(field, `there is ${missing}`, "unknown_label")
      : new Problem("not_found", `There is ${missing}`);
  }

  put(name: string, spec: Preset): Label {
    if (!this.#labels.has(name)) requireRoom("The farm", this.#labels.size, "labels", LIMITS.labels);
    this.#labels.set(name, { name, spec });
    this.#store.put("labels", { name, spec: JSON.stringify(spec) });
    this.#events.emit("settings");
    return { name, spec };
  }

  remove(name: string): void {
    this.#labels.delete(this.get(name).name);
    this.#store.remove("labels", { name });
    this.#events.emit("settings");
  }
}
