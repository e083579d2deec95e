import type { Allocator, Offer } from "../../../allocator/index.ts";
import { Problem } from "../../../protocol/problems.ts";
import type { Agents } from "../../agents/agents.ts";
import type { Ids } from "../../ids.ts";
import type { Store } from "../../store/store.ts";
import type { Tasks } from "../../tasks/tasks.ts";
import type { Scheduler } from "../scheduler.ts";
import { Outbox } from "./outbox.ts";
import type { TaskBook } from "./task-book.ts";
import { type Trust, vet } from "./vetting.ts";
import { type Notice, type Order, OUTSIDE_LIMITS, type Refusal } from "./vocabulary.ts";

export const HEARTBEAT_MS = 5000;

export interface ConnectionParts {
  readonly store: Store;
  readonly allocator: Allocator;
  readonly scheduler: Scheduler;
  readonly tasks: Tasks;
  readonly agents: Agents;
  readonly ids: Ids;
  trustOf(team: string): Trust;
  /** How many more tasks the team may have. */
  roomFor(team: string): number;
}

interface Subject {
  readonly id: string;
  /** Its name in the allocator. */
  readonly seat: string;
  readonly team: string;
  readonly book: TaskBook;
}

/** A task that a client asks about. */
export interface Reference {
  readonly clientId: string;
  readonly agent?: string | undefined;
}

/** One client's hold on its framework: what it may ask for, and what it is told. Offers last no longer than this. */
export class Connection {
  readonly #framework: Subject;
  readonly #parts: ConnectionParts;
  readonly #outbox = new Outbox();
  readonly #offers = new Map<string, Offer>();
  readonly #heartbeat = setInterval(() => this.#outbox.put("heartbeat", { kind: "heartbeat" }), HEARTBEAT_MS);
  readonly #closed = new AbortController();
  #refusals = 0;

  constructor(framework: Subject, parts: ConnectionParts) {
    this.#framework = framework;
    this.#parts = parts;
    framework.book.deliverTo(this.#outbox);
  }

  get closed(): AbortSignal {
    return this.#closed.signal;
  }

  get offers(): Offer[] {
    return [...this.#offers.values()];
  }

  /** Each batch comes once what it tells of is durable. Throws if the term ends before that. */
  async *notices(): AsyncGenerator<Notice[]> {
    for await (const batch of this.#outbox.batches()) {
      await this.#parts.store.durable();
      yield batch;
    }
  }

  /** Launches what it can on offers of one agent, and declines the rest of them for `filterMs`. */
  accept(offerIds: readonly string[], orders: readonly (Order | Refusal)[], filterMs: number): void {
    this.#requireReading();
    const { allocator, scheduler } = this.#parts;
    const offers = offerIds.flatMap((id) => this.#take(id) ?? []);
    const offer = offers.length === offerIds.length ? allocator.combine(offers.map(({ id }) => id)) : undefined;
    if (offer) {
      for (const order of orders) if ("cause" in order) this.#refuse(order);
      this.#launch(
        offer,
        orders.filter((order) => "instructions" in order),
        filterMs,
      );
    } else {
      for (const { id } of offers) allocator.decline(id, Date.now(), orders.length === 0 ? filterMs : 0);
      const message = "An offer has been used or rescinded, or the offers are not those of one agent.";
      for (const { clientId, agent } of orders) this.#refuse({ clientId, agent, cause: "stale_offer", message });
    }
    scheduler.wake();
  }

  decline(offerIds: readonly string[], filterMs: number): void {
    const { allocator, scheduler } = this.#parts;
    for (const offer of offerIds.flatMap((id) => this.#take(id) ?? [])) {
      allocator.decline(offer.id, Date.now(), filterMs);
    }
    scheduler.wake();
  }

  acknowledge(clientId: string, receipt: string): void {
    this.#framework.book.acknowledge(clientId, receipt);
  }

  /** A task that is not known is answered as by `reconcile`. */
  kill(reference: Reference): void {
    const task = this.#framework.book.find(reference.clientId)?.task;
    if (task) this.#parts.tasks.stop(task.id, { cause: "requested", reason: "Its framework killed the task." });
    else this.reconcile([reference]);
  }

  /** Tells how these tasks stand; with none named, how all do. */
  reconcile(references: readonly Reference[]): void {
    this.#requireReading();
    const { book } = this.#framework;
    const asked: readonly Reference[] = references.length > 0 ? references : book.all();
    for (const { clientId, agent } of asked) {
      const progress = book.find(clientId);
      const answer: Notice = progress ? { kind: "known", progress } : { kind: "unknown", clientId, agent };
      this.#outbox.put(`answer ${clientId}`, answer);
    }
  }

  /** Offers that are open stay so. */
  suppress(): void {
    this.#parts.allocator.suppress(this.#framework.seat);
    this.#parts.scheduler.wake();
  }

  /** Undoes `suppress`, and forgets what was declined. */
  revive(): void {
    this.#parts.allocator.revive(this.#framework.seat);
    this.#parts.scheduler.wake();
  }

  offered(offer: Offer): void {
    const id = this.#idOf(offer);
    this.#offers.set(id, offer);
    this.#outbox.put(`offer ${id}`, { kind: "offer", offer: { id, agent: offer.agent, pools: offer.pools } });
  }

  rescinded(offer: Offer): void {
    const id = this.#idOf(offer);
    if (!this.#offers.delete(id) || this.#outbox.retract(`offer ${id}`)) return;
    this.#outbox.put(`offer ${id}`, { kind: "rescinded", offer: id });
  }

  agentLost(agent: string): void {
    this.#outbox.put(`agent ${agent}`, { kind: "agent_lost", agent });
  }

  /** With a `message`, the client is told not to come back. */
  close(message?: string): void {
    clearInterval(this.#heartbeat);
    this.#framework.book.deliverTo(undefined);
    this.#outbox.close(message === undefined ? undefined : { kind: "dismissed", message });
    this.decline([...this.#offers.keys()], 0);
    this.suppress();
    this.#closed.abort();
  }

  /** Each term numbers its offers afresh. */
  #idOf(offer: Offer): string {
    return `${this.#parts.store.term}-${offer.id}`;
  }

  #take(id: string): Offer | undefined {
    const offer = this.#offers.get(id);
    if (this.#offers.delete(id)) this.#outbox.retract(`offer ${id}`);
    return offer;
  }

  #launch(offer: Offer, orders: readonly Order[], filterMs: number): void {
    const { store, tasks, agents, ids, trustOf, roomFor } = this.#parts;
    const { id: owner, team, book } = this.#framework;
    const { approved, refused } = vet(orders, {
      ...trustOf(team),
      agent: offer.agent,
      pools: offer.pools,
      capabilities: agents.get(offer.agent).profile.capabilities,
      room: roomFor(team),
      isTaken: (clientId) => book.find(clientId) !== undefined,
    });
    for (const refusal of refused) this.#refuse(refusal);
    const drafts = approved.map(({ order: { name, timeoutMs }, pools }) => {
      return { id: ids.next(), kind: "outside", team, owner, name, pools, timeoutMs, preemptible: false } as const;
    });
    const launched = tasks.launch(offer, drafts, filterMs);
    for (const [position, { order }] of approved.entries()) {
      const task = launched?.[position];
      if (!task) throw new Error(`Offer ${offer.id} was void as soon as it had been found open.`);
      const row = { id: task.id, clientId: order.clientId, acknowledged: "nothing" } as const;
      store.put("outside_tasks", row);
      store.put("outside_specs", { id: task.id, spec: JSON.stringify(order.instructions) });
      book.add(row, task);
      // An answer that the task is unknown would now be false.
      this.#outbox.retract(`answer ${order.clientId}`);
    }
  }

  #refuse(refusal: Refusal): void {
    this.#outbox.put(`refusal ${this.#refusals++}`, { kind: "refused", refusal });
  }

  #requireReading(): void {
    if (this.#outbox.size < OUTSIDE_LIMITS.unreadNotices) return;
    const detail = `${this.#outbox.size} events are waiting for this framework. Read them before asking for more.`;
    throw new Problem("rate_limited", detail, { retryAfterSeconds: 1 });
  }
}
