import { isDeepStrictEqual } from "node:util";
import type { Allocator, Explanation, Offer } from "../../allocator/index.ts";
import type { Needs } from "../apps/instance.ts";
import type { Framework, Scheduler } from "./scheduler.ts";

interface Parts {
  readonly allocator: Allocator;
  readonly scheduler: Scheduler;
  launch(offer: Offer, app: string, instance: number): void;
}

interface Stated {
  readonly needs: Needs;
  readonly order: number;
  readonly queuedAt: number;
}

const requestId = (app: string, instance: number): string => `app/${app}/${instance}`;

/** One team's apps, as the allocator sees them. It states what each missing instance needs, and takes one for each offer. */
export class AppFramework implements Framework {
  readonly id: string;
  readonly #parts: Parts;
  readonly #stated = new Map<string, Map<number, Stated>>();
  #order = 0;

  constructor(team: string, parts: Parts) {
    this.id = `apps/${team}`;
    this.#parts = parts;
    parts.scheduler.register({ id: this.id, team, demand: "stated" }, this);
  }

  /** Replaces all that the app asks for. An instance whose needs change keeps its place in the queue. */
  want(app: string, wanted: ReadonlyMap<number, Needs>): void {
    const { allocator, scheduler } = this.#parts;
    const before = this.#stated.get(app) ?? new Map<number, Stated>();
    if (before.size === 0 && wanted.size === 0) return;
    const after = new Map<number, Stated>();
    for (const instance of before.keys()) if (!wanted.has(instance)) allocator.withdraw(requestId(app, instance));
    for (const [instance, needs] of wanted) {
      const earlier = before.get(instance);
      const { order, queuedAt } = earlier ?? { order: this.#order++, queuedAt: Date.now() };
      after.set(instance, { needs, order, queuedAt });
      if (isDeepStrictEqual(earlier?.needs, needs)) continue;
      const id = requestId(app, instance);
      allocator.withdraw(id);
      allocator.enqueue(this.id, { ...needs, id, order, queuedAt });
    }
    if (after.size > 0) this.#stated.set(app, after);
    else this.#stated.delete(app);
    scheduler.wake();
  }

  explain(app: string, instance: number): Explanation | undefined {
    return this.#parts.allocator.explain(requestId(app, instance));
  }

  offered(offer: Offer): void {
    const [, app = "", instance] = offer.request?.split("/") ?? [];
    const stated = this.#stated.get(app);
    stated?.delete(Number(instance));
    if (stated?.size === 0) this.#stated.delete(app);
    this.#parts.launch(offer, app, Number(instance));
  }
}
