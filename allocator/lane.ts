import { bisect } from "./bisection.ts";
import type { Framework } from "./framework.ts";
import type { Hold } from "./holds.ts";
import type { OpenOffer } from "./ledger.ts";
import type { Shape } from "./shapes.ts";
import type { Request } from "./vocabulary.ts";

/** A request in the allocator's care: in a lane while it waits, or out on an offer. */
export interface Ticket {
  readonly request: Request;
  readonly framework: Framework;
  readonly priority: number;
  readonly order: number;
  /** When it was enqueued, in the sequence that also numbers offers. */
  readonly sequence: number;
  lane: Lane | undefined;
  offer: OpenOffer | undefined;
  hold: Hold | undefined;
}

export const compareTickets = (a: Ticket, b: Ticket): number =>
  b.priority - a.priority || a.order - b.order || a.sequence - b.sequence;

/** One framework's requests of one shape, in order. Only the first ever has to be tried. */
export class Lane {
  private readonly tickets: Ticket[] = [];
  /** Served tickets are left in place and cut off in bulk, so that serving one does not move all the others. */
  private start = 0;

  constructor(
    readonly shape: Shape,
    public first: Ticket,
  ) {}

  add(ticket: Ticket): void {
    this.tickets.splice(this.start + this.countBefore(ticket), 0, ticket);
    this.first = this.tickets[this.start] ?? ticket;
  }

  /** Returns how many are left. */
  delete(ticket: Ticket): number {
    if (ticket === this.first) this.start++;
    else this.tickets.splice(this.start + this.countBefore(ticket), 1);
    if (2 * this.start > this.tickets.length) {
      this.tickets.splice(0, this.start);
      this.start = 0;
    }
    this.first = this.tickets[this.start] ?? ticket;
    return this.tickets.length - this.start;
  }

  countBefore(ticket: Ticket): number {
    return bisect(this.tickets, (other) => compareTickets(other, ticket) < 0, this.start) - this.start;
  }

  all(): Ticket[] {
    return this.tickets.slice(this.start);
  }
}
