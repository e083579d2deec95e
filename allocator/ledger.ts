import type { Fleet } from "./fleet.ts";
import type { Framework } from "./framework.ts";
import { type Host, NO_OFFERS } from "./host.ts";
import type { Ticket } from "./lane.ts";
import { containsPools, subtractPools } from "./pools.ts";
import type { Queues } from "./queues.ts";
import type { ShareTree } from "./share-tree.ts";
import type { Timer, Timers } from "./timers.ts";
import type { Holding } from "./vector.ts";
import type { Launch, Offer } from "./vocabulary.ts";

/** Part of a host, counted against a framework. */
export interface Claim {
  readonly framework: Framework;
  readonly host: Host;
  readonly holding: Holding;
}

export interface Task extends Claim {
  readonly id: string;
  readonly startedAt: number;
  /** Infinity without a timeout. */
  readonly endsBy: number;
  readonly preemptible: boolean;
  /** Preempted, but not yet released. */
  stopping: boolean;
}

export interface OpenOffer extends Claim {
  readonly offer: Offer;
  readonly ticket: Ticket | undefined;
  /** The room was made by preemption. */
  readonly preempted: boolean;
  /** Past its grace. */
  overdue: boolean;
  timer: Timer | undefined;
}

/** Open offers and running tasks: the only place where a host's stock and a framework's share change. */
export class Ledger {
  readonly tasks = new Map<string, Task>();
  readonly preemptible = new Set<Task>();
  readonly offers = new Map<number, OpenOffer>();

  constructor(
    private readonly fleet: Fleet,
    private readonly tree: ShareTree,
    private readonly queues: Queues,
    private readonly timers: Timers,
  ) {}

  open({ framework, host, holding }: Claim, ticket: Ticket | undefined): OpenOffer {
    const id = this.tree.countOffer(framework.node);
    const offer = { id, framework: framework.id, agent: host.id, pools: holding.pools, request: ticket?.request.id };
    const preempted = ticket?.hold?.cause === "preemption";
    const open: OpenOffer = { framework, host, holding, offer, ticket, preempted, overdue: false, timer: undefined };
    this.offers.set(id, open);
    host.offers = host.offers.length === 0 ? [open] : [...host.offers, open];
    framework.offered++;
    this.take(open);
    if (ticket) {
      this.queues.leaveLane(ticket);
      ticket.offer = open;
    }
    return open;
  }

  /** Ends an offer with nothing launched: its request, if any, goes back to its place in the queue. */
  revoke(open: OpenOffer): void {
    if (open.ticket) this.queues.enterLane(open.ticket);
    this.close(open);
    this.giveBack(open);
  }

  /** The tasks that these launches would be. Throws unless they fit in the offer together and their ids are new. */
  tasksFor(open: OpenOffer, launches: readonly Launch[], now: number): Task[] {
    const { framework, host, offer, ticket } = open;
    const endsBy = now + (ticket?.request.timeoutMs ?? Number.POSITIVE_INFINITY);
    const preemptible = ticket?.request.preemptible === true && !open.preempted;
    let left = offer.pools;
    return launches.map(({ id, pools }, position) => {
      if (this.tasks.has(id) || launches.findIndex((other) => other.id === id) < position) {
        throw new Error(`Task ${id} is already running.`);
      }
      const takesAll = pools === left;
      if (!takesAll && !containsPools(left, pools)) throw new Error(`Task ${id} does not fit in offer ${offer.id}.`);
      left = takesAll ? [] : subtractPools(left, pools);
      const holding = pools === offer.pools ? open.holding : this.fleet.names.holding(pools);
      return { id, framework, host, holding, startedAt: now, endsBy, preemptible, stopping: false };
    });
  }

  /** Ends an offer by turning it into tasks, which must fit in it. */
  convert(open: OpenOffer, tasks: readonly Task[]): void {
    if (open.ticket) this.queues.tickets.delete(open.ticket.request.id);
    this.close(open);
    const [only] = tasks;
    if (only?.holding === open.holding && tasks.length === 1) {
      this.record(only);
      return;
    }
    for (const task of tasks) this.record(task);
    this.giveBack(open);
    for (const task of tasks) this.take(task);
  }

  start(task: Task): void {
    this.record(task);
    this.take(task);
    this.queues.updatePresence(task.framework);
  }

  end(task: Task): void {
    this.tasks.delete(task.id);
    if (task.preemptible) this.preemptible.delete(task);
    task.host.tasks.splice(task.host.tasks.indexOf(task), 1);
    task.framework.running--;
    this.giveBack(task);
  }

  offersTo(framework: Framework): OpenOffer[] {
    return framework.offered === 0 ? [] : [...this.offers.values()].filter((open) => open.framework === framework);
  }

  tasksOf(framework: Framework): Task[] {
    return framework.running === 0 ? [] : [...this.tasks.values()].filter((task) => task.framework === framework);
  }

  private record(task: Task): void {
    this.tasks.set(task.id, task);
    if (task.preemptible) this.preemptible.add(task);
    task.host.tasks.push(task);
    task.framework.running++;
  }

  private close(open: OpenOffer): void {
    this.timers.cancel(open.timer);
    this.offers.delete(open.offer.id);
    open.host.offers = open.host.offers.length === 1 ? NO_OFFERS : open.host.offers.filter((other) => other !== open);
    open.framework.offered--;
    if (open.ticket) open.ticket.offer = undefined;
  }

  private take({ framework, host, holding }: Claim): void {
    host.stock = host.stock.take(holding);
    this.fleet.index.update(host);
    this.tree.charge(framework.node, holding.sum, 1);
  }

  private giveBack({ framework, host, holding }: Claim): void {
    host.stock = host.stock.giveBack(holding);
    this.fleet.gained(host);
    this.tree.charge(framework.node, holding.sum, -1);
    this.queues.updatePresence(framework);
  }
}
