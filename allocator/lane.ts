import { bisect } from "./bisection.ts";
import type { Framework } from "./framework.ts";
import type { Hold } from "./holds.ts";
import type { OpenOffer } from "./ledger.ts";
import type { Shape } from "./shapes.ts";
import type { Request } from "./vocabulary.ts";
import type { Warmth } from "./warm-hosts.ts";

/** A request's place in its framework's queue. */
interface Rank {
  readonly priority: number;
  readonly order: number;
  /** When it was enqueued, in the sequence that also numbers offers. */
  readonly sequence: number;
}

export const ranksBefore = (a: Rank, b: Rank): boolean =>
  (b.priority - a.priority || a.order - b.order || a.sequence - b.sequence) < 0;

/** A request in the allocator's care: in a lane while it waits, or out on an offer. */
export interface Ticket extends Rank {
  readonly id: string;
  readonly request: Request;
  readonly framework: Framework;
  readonly timeoutMs: number;
  readonly preemptible: boolean;
  readonly warmth: Warmth;
  /** It has a shape of its own, because room under a limit has been kept for it and not for those like it. */
  singledOut: boolean;
  lane: Lane | undefined;
  offer: OpenOffer | undefined;
  hold: Hold | undefined;
}

/** One framework's requests of one shape, in order. Only the first ever has to be tried, and the lane has its rank. */
export class Lane implements Rank {
  priority = 0;
  order = 0;
  sequence = 0;
  private readonly tickets: Ticket[] = [];
  /** Served tickets are left in place and cut off in bulk, so that serving one does not move all the others. */
  private start = 0;

  constructor(
    readonly framework: Framework,
    readonly shape: Shape,
    public first: Ticket,
  ) {}

  add(ticket: Ticket): void {
    this.tickets.splice(this.start + this.countBefore(ticket), 0, ticket);
    this.putFirst(this.tickets[this.start] ?? ticket);
  }

  /** Returns how many are left. */
  delete(ticket: Ticket): number {
    if (ticket === this.first) this.start++;
    else this.tickets.splice(this.start + this.countBefore(ticket), 1);
    if (2 * this.start > this.tickets.length) {
      this.tickets.splice(0, this.start);
      this.start = 0;
    }
    this.putFirst(this.tickets[this.start] ?? ticket);
    return this.tickets.length - this.start;
  }

  countBefore(ticket: Ticket): number {
    return bisect(this.tickets, ticket, ranksBefore, this.start) - this.start;
  }

  all(): Ticket[] {
    return this.tickets.slice(this.start);
  }

  private putFirst(ticket: Ticket): void {
    this.first = ticket;
    this.priority = ticket.priority;
    this.order = ticket.order;
    this.sequence = ticket.sequence;
  }
}
