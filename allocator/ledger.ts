import type { Fleet } from "./fleet.ts";
import type { Framework } from "./framework.ts";
import { type Host, including, without } from "./host.ts";
import type { Ticket } from "./lane.ts";
import { OpenOffers } from "./open-offers.ts";
import { containsPools, subtractPools } from "./pools.ts";
import type { Queues } from "./queues.ts";
import type { ShareTree } from "./share-tree.ts";
import type { Timer, Timers } from "./timers.ts";
import { addTo, type Holding } from "./vector.ts";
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
  closed: boolean;
  timer: Timer | undefined;
}

function taskOn({ framework, host, ticket, preempted }: OpenOffer, id: string, holding: Holding, now: number): Task {
  const endsBy = now + (ticket?.timeoutMs ?? Number.POSITIVE_INFINITY);
  const preemptible = ticket?.preemptible === true && !preempted;
  return { id, framework, host, holding, startedAt: now, endsBy, preemptible, stopping: false };
}

function count({ framework, holding, endsBy }: Task, sign: 1 | -1): void {
  framework.running += sign;
  if (Number.isFinite(endsBy)) return;
  framework.endlessTasks += sign;
  addTo(framework.endless, holding.sum, sign);
}

function checkTogether(launches: readonly Launch[], offer: Offer): void {
  const ids = new Set<string>();
  let left = offer.pools;
  for (const { id, pools } of launches) {
    if (ids.has(id)) throw new Error(`Task ${id} is already running.`);
    if (!containsPools(left, pools)) throw new Error(`Task ${id} does not fit in offer ${offer.id}.`);
    ids.add(id);
    left = subtractPools(left, pools);
  }
}

/** Open offers and running tasks: the only place where a host's stock and a framework's share change. */
export class Ledger {
  readonly tasks = new Map<string, Task>();
  readonly preemptible = new Set<Task>();
  readonly offers = new OpenOffers();

  constructor(
    private readonly fleet: Fleet,
    private readonly tree: ShareTree,
    private readonly queues: Queues,
    private readonly timers: Timers,
  ) {}

  open({ framework, host, holding }: Claim, ticket: Ticket | undefined): OpenOffer {
    const id = this.tree.countOffer(framework.node);
    const offer = { id, framework: framework.id, agent: host.id, pools: holding.pools, request: ticket?.id };
    const preempted = ticket?.hold?.cause === "preemption";
    const open: OpenOffer = {
      framework,
      host,
      holding,
      offer,
      ticket,
      preempted,
      overdue: false,
      closed: false,
      timer: undefined,
    };
    this.offers.add(open);
    host.offers = including(host.offers, open);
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

  /** Ends an offer by turning it into tasks. Throws, having changed nothing, unless they fit and their ids are new. */
  convert(open: OpenOffer, launches: readonly Launch[], now: number): void {
    const only = launches.length === 1 ? launches[0] : undefined;
    const takesAll = only?.pools === open.holding.pools;
    for (const { id } of launches) this.checkNew(id);
    if (!takesAll) checkTogether(launches, open.offer);
    if (open.ticket) this.queues.forget(open.ticket);
    this.close(open);
    if (takesAll) {
      this.record(taskOn(open, only.id, open.holding, now));
      return;
    }
    const tasks: Task[] = [];
    for (const { id, pools } of launches) tasks.push(taskOn(open, id, this.fleet.names.holding(pools), now));
    for (const task of tasks) this.record(task);
    this.giveBack(open);
    for (const task of tasks) this.take(task);
  }

  checkNew(id: string): void {
    if (this.tasks.has(id)) throw new Error(`Task ${id} is already running.`);
  }

  start(task: Task): void {
    this.record(task);
    this.take(task);
    this.queues.updatePresence(task.framework);
  }

  end(task: Task): void {
    this.tasks.delete(task.id);
    if (task.preemptible) this.preemptible.delete(task);
    task.host.tasks = without(task.host.tasks, task);
    count(task, -1);
    this.giveBack(task);
  }

  offersTo(framework: Framework): OpenOffer[] {
    return framework.offered === 0 ? [] : this.offers.all().filter((open) => open.framework === framework);
  }

  tasksOf(framework: Framework): Task[] {
    return framework.running === 0 ? [] : [...this.tasks.values()].filter((task) => task.framework === framework);
  }

  private record(task: Task): void {
    this.tasks.set(task.id, task);
    if (task.preemptible) this.preemptible.add(task);
    task.host.tasks = including(task.host.tasks, task);
    count(task, 1);
  }

  private close(open: OpenOffer): void {
    open.closed = true;
    this.timers.cancel(open.timer);
    this.offers.delete(open);
    open.host.offers = without(open.host.offers, open);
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
