/** An open offer of everything on a host must not keep requests waiting. */
import type { Host } from "./host.ts";
import type { Ticket } from "./lane.ts";
import type { OpenOffer } from "./ledger.ts";
import { limitingNode } from "./limits.ts";
import { ANYTHING, LEFTOVERS, type Shape } from "./shapes.ts";
import type { ShareTree } from "./share-tree.ts";

export interface Reclaim {
  readonly offers: readonly OpenOffer[];
  /** The request that gets the room, and where. */
  readonly claimant?: { readonly ticket: Ticket; readonly shape: Shape; readonly host: Host };
}

/**
 * An offer made while a request was already waiting was made in turn, and stands until its grace is over. Otherwise the
 * offer itself, counting as held, would put its framework behind, and it could never keep one long enough to answer.
 */
function givesWay(open: OpenOffer, ticket: Ticket, tree: ShareTree): boolean {
  if (open.ticket) return false;
  if (open.overdue || open.framework.silence || ticket.hold?.host === open.host) return true;
  return ticket.sequence > open.offer.id && tree.isAhead(ticket.framework.node, open.framework.node);
}

const fitsWithout = (shape: Shape, host: Host, offers: readonly OpenOffer[]): boolean =>
  host.stock.after(offers).fits(shape.role, shape.need);

/** Whether the offer uses up a limit that some request is waiting under. */
const crowdsLimit = (open: OpenOffer): boolean =>
  open.framework.team.path().some((node) => (node.denied & node.order.wants & ~(ANYTHING | LEFTOVERS)) !== 0n);

/** The offers to rescind for the first request in serving order that needs them. */
export function findReclaim(
  offers: Iterable<OpenOffer>,
  queued: Iterable<Shape>,
  tree: ShareTree,
): Reclaim | undefined {
  tree.settle();
  const hostsByShape = new Map<Shape, Host[]>();
  const stuck = [...queued].filter((shape) => shape.stuck && shape.possible);
  let shapes = 0n;
  for (const open of offers) {
    if (open.ticket) continue;
    if (open.overdue && crowdsLimit(open)) return { offers: [open] };
    const { host } = open;
    for (const shape of stuck) {
      if (!shape.permits(host) || !fitsWithout(shape, host, host.offers)) continue;
      const hosts = hostsByShape.get(shape) ?? [];
      hostsByShape.set(shape, hosts);
      hosts.push(host);
      shapes |= shape.bit;
    }
  }

  for (const framework of tree.wanting(shapes)) {
    let found: Reclaim | undefined;
    framework.firstLane((lane) => {
      if (limitingNode(lane)) return false;
      const { shape, first: ticket } = lane;
      for (const host of hostsByShape.get(shape) ?? []) {
        if (host.hold && host.hold !== ticket.hold) continue;
        const yielding = host.offers.filter((open) => givesWay(open, ticket, tree));
        if (!fitsWithout(shape, host, yielding)) continue;
        found = { offers: yielding, claimant: { ticket, shape, host } };
        return true;
      }
      return false;
    });
    if (found) return found;
  }
  return undefined;
}
