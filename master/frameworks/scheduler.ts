import type { Allocator, Decision, FrameworkSettings, Offer } from "../../allocator/index.ts";
import { LONGEST_TIMER_MS } from "../../protocol/units.ts";
import type { FarmEvents } from "../farm-events.ts";
import type { Store } from "../store/store.ts";
import type { Tasks } from "../tasks/tasks.ts";

/** Receives offers. It answers each with `tasks.launch` or `allocator.decline`, at once or later. */
export interface Framework {
  offered(offer: Offer): void;
  /** Only for a framework that keeps offers open. */
  rescinded?(offer: Offer): void;
}

/** A round that has more to do than this lets requests and agents' messages in before it goes on. */
const DECISIONS_PER_TURN = 256;

/** Runs the allocator whenever something has changed, and carries its decisions to the frameworks. */
export class Scheduler {
  readonly #store: Store;
  readonly #events: FarmEvents;
  readonly #allocator: Allocator;
  readonly #tasks: Tasks;
  readonly #frameworks = new Map<string, Framework>();
  /** Starts out true, so that no offer is made until every share has been rebuilt and `start` is called. */
  #roundPending = true;
  #alarm: { readonly at: number; readonly timer: NodeJS.Timeout } | undefined;

  constructor(store: Store, events: FarmEvents, allocator: Allocator, tasks: Tasks) {
    this.#store = store;
    this.#events = events;
    this.#allocator = allocator;
    this.#tasks = tasks;
    events.on("agent", () => this.wake());
    events.on("settings", () => this.wake());
    events.on("task", (_task, change) => change === "ended" && this.wake());
    store.ended.addEventListener("abort", () => this.#setAlarm(undefined));
  }

  start(): void {
    this.#round();
  }

  register(settings: FrameworkSettings, framework: Framework): void {
    this.#frameworks.set(settings.id, framework);
    this.#allocator.addFramework(settings);
    this.wake();
  }

  unregister(id: string): void {
    this.#frameworks.delete(id);
    this.#allocator.removeFramework(id);
    this.wake();
  }

  /** Starts a round before this turn ends, so that a launch shares the commit of whatever made room for it. */
  wake(): void {
    if (this.#roundPending) return;
    this.#roundPending = true;
    queueMicrotask(() => this.#round());
  }

  #round(): void {
    if (this.#store.ended.aborted) return;
    const began = performance.now();
    try {
      this.#roundPending = this.#decide();
      if (this.#roundPending) setImmediate(() => this.#round());
      else this.#setAlarm(this.#allocator.nextWakeAt());
    } catch (error) {
      this.#store.end(error);
    }
    this.#events.emit("round", performance.now() - began);
  }

  /** Whether there may be more to decide. */
  #decide(): boolean {
    for (let count = 0; count < DECISIONS_PER_TURN; count++) {
      const decision = this.#allocator.next(Date.now());
      if (!decision) return false;
      this.#carryOut(decision);
    }
    return true;
  }

  #carryOut(decision: Decision): void {
    switch (decision.kind) {
      case "offer":
        this.#frameworks.get(decision.offer.framework)?.offered(decision.offer);
        break;
      case "rescind":
        this.#frameworks.get(decision.offer.framework)?.rescinded?.(decision.offer);
        break;
      case "preempt":
        for (const id of decision.tasks) {
          this.#tasks.stop(id, { cause: "preempted", reason: "Preempted for a team that is below its fair share." });
        }
        break;
    }
  }

  #setAlarm(at: number | undefined): void {
    if (at === this.#alarm?.at) return;
    clearTimeout(this.#alarm?.timer);
    this.#alarm = undefined;
    if (at === undefined) return;
    const ring = () => {
      this.#alarm = undefined;
      this.wake();
    };
    this.#alarm = { at, timer: setTimeout(ring, Math.min(Math.max(1, at - Date.now()), LONGEST_TIMER_MS)) };
  }
}
