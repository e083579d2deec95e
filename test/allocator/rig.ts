import {
  Allocator,
  type AllocatorOptions,
  type Decision,
  describeWaiting,
  type Offer,
  type Request,
  type ShareReport,
} from "../../allocator/index.ts";
import { type Amounts, type Pool, type PortRange, toLimit, toScalars } from "../../protocol/resources.ts";

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;

export const pool = (amounts: Amounts, role = "*", ports: PortRange[] = []): Pool => ({
  role,
  scalars: toScalars(amounts),
  ports,
});

export const flatten = (nodes: readonly ShareReport[]): ShareReport[] =>
  nodes.flatMap((node) => [node, ...flatten(node.children)]);

/** An allocator with a clock. Each team has one framework of its own name, and a task has its request's id. */
export class Rig {
  readonly allocator: Allocator;
  now = 0;
  /** Every launch so far, in order. */
  readonly launched: Offer[] = [];
  readonly running = new Map<string, Offer>();
  private submitted = 0;

  constructor(options: Partial<AllocatorOptions> = {}) {
    this.allocator = new Allocator(options);
  }

  agent(id: string, size: Amounts | Pool[], attributes = {}, capabilities: string[] = []) {
    this.allocator.addAgent({ id, pools: Array.isArray(size) ? size : [pool(size)], attributes, capabilities });
  }

  team(name: string, settings: { role?: string; weight?: number; limit?: Amounts; unstated?: boolean } = {}) {
    const { role = "*", weight = 1, limit, unstated } = settings;
    this.allocator.setTeam({ name, role, weight, limit: limit && toLimit(limit) });
    this.allocator.addFramework({ id: name, team: name, demand: unstated ? "unstated" : "stated" });
  }

  submit(team: string, amounts: Amounts, extra: Partial<Request> = {}) {
    const order = ++this.submitted;
    const request = { id: `${team}-${order}`, scalars: toScalars(amounts), order, queuedAt: this.now, ...extra };
    this.allocator.enqueue(team, { timeoutMs: HOUR, ...request });
    return request.id;
  }

  submitMany(count: number, team: string, amounts: Amounts, extra: Partial<Request> = {}) {
    return Array.from({ length: count }, () => this.submit(team, amounts, extra));
  }

  /** Launches every request that is offered, and returns the other decisions. */
  round() {
    const others: Decision[] = [];
    for (let decision = this.allocator.next(this.now); decision; decision = this.allocator.next(this.now)) {
      if (decision.kind === "offer" && decision.offer.request) {
        const { offer } = decision;
        this.allocator.accept(offer.id, [{ id: decision.offer.request, pools: offer.pools }], this.now);
        this.launched.push(offer);
        this.running.set(decision.offer.request, offer);
      } else {
        others.push(decision);
      }
    }
    return others;
  }

  /** The next decision, which must be an offer. */
  offer() {
    const decision = this.allocator.next(this.now);
    if (decision?.kind !== "offer") throw new Error(`Expected an offer, got ${JSON.stringify(decision)}.`);
    return decision.offer;
  }

  finish(id: string) {
    if (!this.running.delete(id)) throw new Error(`${id} is not running.`);
    this.allocator.release(id);
    return this.round();
  }

  finishOldest() {
    const [oldest = ""] = this.running.keys();
    return this.finish(oldest);
  }

  /** Moves the clock on, running a round only when the allocator has asked for one. */
  wait(ms: number) {
    const end = this.now + ms;
    const others = this.round();
    for (let at = this.allocator.nextWakeAt(); at !== undefined && at <= end; at = this.allocator.nextWakeAt()) {
      this.now = at;
      others.push(...this.round());
    }
    this.now = end;
    return others;
  }

  hostOf(id: string) {
    return this.running.get(id)?.agent;
  }

  runningOf(team: string) {
    return [...this.running].filter(([, offer]) => offer.framework === team).map(([id]) => id);
  }

  teams() {
    return flatten(this.allocator.shares()).filter((node) => node.kind === "team");
  }

  share(team: string) {
    return this.teams().find((node) => node.name === team);
  }

  why(id: string) {
    const explanation = this.allocator.explain(id);
    return explanation && describeWaiting(explanation);
  }
}

export function tally(names: readonly string[]) {
  const counts: Record<string, number> = {};
  for (const name of names) counts[name] = (counts[name] ?? 0) + 1;
  return counts;
}
