import { ANY_ROLE } from "../protocol/resources.ts";
import type { Filter } from "./filters.ts";
import type { Host } from "./host.ts";
import { type Lane, ranksBefore, type Ticket } from "./lane.ts";
import { ShareNode } from "./share-node.ts";
import type { Timer } from "./timers.ts";
import { ZERO } from "./vector.ts";

export class Framework {
  readonly node: ShareNode;
  readonly lanes: Lane[] = [];
  readonly filters = new Map<Host, Filter[]>();
  /** How many requests wait in its lanes. */
  queued = 0;
  running = 0;
  offered = 0;
  /** Its tasks without a timeout, and what they hold. */
  endlessTasks = 0;
  readonly endless = ZERO.slice();
  /** The role whose reservations it may use. */
  standIn = ANY_ROLE;
  suppressed = false;
  /** Set for a while after it leaves an offer unanswered. */
  silence: Timer | undefined;
  /** Without stated demand: it has no use for any vacancy numbered below this. */
  nextVacancy = 0;
  /** When it last joined or revived, in the sequence that also numbers offers. */
  asked = 0;
  /** When it first lost an offer to such a call, in the same sequence, unless it has answered one since. */
  interrupted = Number.POSITIVE_INFINITY;

  constructor(
    readonly id: string,
    readonly team: ShareNode,
    readonly statesDemand: boolean,
  ) {
    this.node = new ShareNode("framework", id, this);
  }

  tickets(): Ticket[] {
    return this.lanes.flatMap((lane) => lane.all());
  }

  /** Of the lanes that pass the test, the one whose first request is served first. */
  firstLane(test: (lane: Lane) => boolean): Lane | undefined {
    let best: Lane | undefined;
    for (const lane of this.lanes) {
      if ((!best || ranksBefore(lane, best)) && test(lane)) best = lane;
    }
    return best;
  }
}
