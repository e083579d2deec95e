import type { Framework } from "./framework.ts";
import { Lane, type Ticket } from "./lane.ts";
import { ANYTHING, LEFTOVERS, type Shapes } from "./shapes.ts";
import type { ShareTree } from "./share-tree.ts";
import type { Request } from "./vocabulary.ts";
import type { WarmHosts } from "./warm-hosts.ts";

/** Every framework's requests, and through them what each wants from the tree. */
export class Queues {
  readonly tickets = new Map<string, Ticket>();

  constructor(
    private readonly tree: ShareTree,
    private readonly shapes: Shapes,
    private readonly warm: WarmHosts,
  ) {}

  enqueue(framework: Framework, request: Request): void {
    if (!framework.statesDemand) throw new Error(`Framework ${framework.id} states no demand, so it has no queue.`);
    if (this.tickets.has(request.id)) throw new Error(`Request ${request.id} is already queued.`);
    const ticket: Ticket = {
      priority: request.priority ?? 0,
      order: request.order,
      sequence: this.tree.stamp(),
      id: request.id,
      request,
      framework,
      timeoutMs: request.timeoutMs ?? Number.POSITIVE_INFINITY,
      preemptible: request.preemptible ?? false,
      warmth: this.warm.acquire(request.warm ?? []),
      singledOut: false,
      lane: undefined,
      offer: undefined,
      hold: undefined,
    };
    this.tickets.set(request.id, ticket);
    this.enterLane(ticket);
    this.updatePresence(framework);
  }

  withdraw(ticket: Ticket): void {
    this.leaveLane(ticket);
    this.forget(ticket);
    this.updatePresence(ticket.framework);
  }

  /** For a ticket that has left its lane for good. */
  forget(ticket: Ticket): void {
    this.tickets.delete(ticket.id);
    this.warm.release(ticket.warmth);
  }

  enterLane(ticket: Ticket): void {
    const { framework, request } = ticket;
    const filtered = Array.from(framework.filters.keys(), (host) => host.id);
    const restricted = filtered.length > 0 ? { ...request, except: filtered.concat(request.except ?? []) } : request;
    const shape = this.shapes.acquire(restricted, framework.standIn, ticket.singledOut ? ticket.id : undefined);
    let lane = framework.lanes.find((candidate) => candidate.shape === shape);
    if (!lane) {
      lane = new Lane(framework, shape, ticket);
      framework.lanes.push(lane);
      if (!framework.suppressed) this.tree.want(framework.node, shape.bit);
    }
    lane.add(ticket);
    ticket.lane = lane;
    framework.queued++;
  }

  leaveLane(ticket: Ticket): void {
    const { framework, lane } = ticket;
    if (!lane) return;
    if (lane.delete(ticket) === 0) {
      framework.lanes.splice(framework.lanes.indexOf(lane), 1);
      this.tree.unwant(framework.node, lane.shape.bit);
    }
    this.shapes.release(lane.shape);
    ticket.lane = undefined;
    framework.queued--;
  }

  singleOut(ticket: Ticket): void {
    this.leaveLane(ticket);
    ticket.singledOut = true;
    this.enterLane(ticket);
  }

  /** For when the reservations a framework may use, its filters or its wish for offers have changed. */
  reconsider(framework: Framework): void {
    const { node } = framework;
    const tickets = framework.tickets();
    for (const ticket of tickets) this.leaveLane(ticket);
    this.tree.unwant(node, ANYTHING | LEFTOVERS);
    for (const ticket of tickets) this.enterLane(ticket);
    framework.nextVacancy = 0;
    if (!framework.statesDemand && !framework.suppressed) {
      this.tree.want(node, framework.silence ? LEFTOVERS : ANYTHING);
    }
    this.updatePresence(framework);
  }

  /** A framework is in the running while it has work, or while it is waiting for offers of anything. */
  updatePresence(framework: Framework): void {
    const listening = !framework.statesDemand && !framework.suppressed;
    if (listening || framework.queued + framework.running + framework.offered > 0) this.tree.join(framework.node);
    else this.tree.leave(framework.node);
  }
}
