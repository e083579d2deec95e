import type { Fleet } from "./fleet.ts";
import type { Host } from "./host.ts";
import type { Lane, Ticket } from "./lane.ts";
import { limitingNode } from "./limits.ts";
import type { Shape } from "./shapes.ts";
import type { Stock } from "./stock.ts";
import type { HoldReport } from "./vocabulary.ts";

/** A host kept for one request, which gets it as soon as it fits, whatever the order is by then. */
export interface Hold {
  readonly host: Host;
  readonly ticket: Ticket;
  readonly cause: HoldReport["cause"];
  readonly since: number;
  until: number;
  /** The stock that `until` was worked out from. */
  basis: Stock;
}

export const reportHold = ({ host, ticket, cause, since, until }: Hold): HoldReport => ({
  agent: host.id,
  request: ticket.id,
  team: ticket.framework.team.name,
  cause,
  since,
  until,
});

/** When the host will have room for the shape if every task runs to its timeout. Infinity if it never will. */
export function fitsBy(host: Host, shape: Shape, now: number): number {
  let stock = host.stock.after(host.offers).after(host.tasks.filter(({ stopping }) => stopping));
  if (stock.fits(shape.role, shape.need)) return now;
  for (const task of host.tasks.filter(({ stopping }) => !stopping).sort((a, b) => a.endsBy - b.endsBy)) {
    stock = stock.giveBack(task.holding);
    if (stock.fits(shape.role, shape.need)) return task.endsBy;
  }
  return Number.POSITIVE_INFINITY;
}

export class Holds {
  constructor(private readonly fleet: Fleet) {}

  all(): Hold[] {
    return this.fleet.held.flatMap((host) => host.hold ?? []);
  }

  place(host: Host, ticket: Ticket, cause: Hold["cause"], now: number, until: number): void {
    this.end(ticket.hold);
    const hold = { host, ticket, cause, since: now, until, basis: host.stock };
    host.hold = hold;
    ticket.hold = hold;
    this.fleet.held.push(host);
    this.fleet.index.update(host);
  }

  end(hold: Hold | undefined): void {
    if (!hold) return;
    hold.host.hold = undefined;
    hold.ticket.hold = undefined;
    this.fleet.held.splice(this.fleet.held.indexOf(hold.host), 1);
    this.fleet.gained(hold.host);
  }

  /** Ends the holds that can no longer lead to a launch, and returns one whose request now fits. */
  due(now: number): Hold | undefined {
    let due: Hold | undefined;
    for (let position = this.fleet.held.length - 1; position >= 0; position--) {
      const hold = this.fleet.held[position]?.hold;
      const lane = hold?.ticket.lane;
      if (!hold || !lane || !this.stands(hold, lane, now)) this.end(hold);
      else if (hold.host.stock.fits(lane.shape.role, lane.shape.need)) due = hold;
    }
    return due;
  }

  private stands(hold: Hold, lane: Lane, now: number): boolean {
    const { host } = hold;
    const { framework, shape } = lane;
    if (!host.accepting || !shape.permits(host)) return false;
    if (framework.suppressed || limitingNode(lane)) return false;
    if (hold.basis !== host.stock) {
      const until = fitsBy(host, shape, now);
      if (until > hold.until) this.fleet.gained(host);
      hold.until = until;
      hold.basis = host.stock;
    }
    return Number.isFinite(hold.until);
  }
}
