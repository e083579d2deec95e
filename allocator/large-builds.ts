/** Small requests would take every bit of room as it came free, so a large one that is due gets a host held for it. */
import type { Fleet } from "./fleet.ts";
import { fitsBy, type Holds } from "./holds.ts";
import type { Host } from "./host.ts";
import type { HostGroup } from "./host-group.ts";
import type { Lane } from "./lane.ts";
import { limitingNode } from "./limits.ts";
import type { Shape, Shapes } from "./shapes.ts";
import type { ShareTree } from "./share-tree.ts";
import { at, CPUS, isUsable } from "./vector.ts";

/** Of hosts that will fit it equally soon: the cheaper, and then the emptier. */
const suitsBetter = (shape: Shape, a: Host, b: Host): boolean =>
  (shape.cost(b.kind) - shape.cost(a.kind) || at(a.stock.free, CPUS) - at(b.stock.free, CPUS)) > 0;

function soonestHost(fleet: Fleet, shape: Shape, now: number): { host: Host; until: number } | undefined {
  let best: { host: Host; until: number } | undefined;
  for (const host of fleet.membersOf(shape.group)) {
    if (!host.open || (best && !mayBeat(host, shape, best))) continue;
    if (!host.whole.fits(shape.role, shape.need) || !shape.permits(host)) continue;
    const until = fitsBy(host, shape, now);
    const beats = !best || until < best.until || (until === best.until && suitsBetter(shape, host, best.host));
    if (beats && Number.isFinite(until)) best = { host, until };
  }
  return best;
}

/** A quick test, of CPUs alone, that spares most hosts the exact one. */
function mayBeat(host: Host, shape: Shape, best: { host: Host; until: number }): boolean {
  const winsTies = suitsBetter(shape, host, best.host);
  let cpus = at(host.stock.free, CPUS);
  let anyEnds = false;
  for (const { endsBy, stopping, holding } of host.tasks) {
    if (!(stopping || endsBy < best.until || (winsTies && endsBy === best.until))) continue;
    anyEnds = true;
    cpus += at(holding.sum, CPUS);
  }
  const needed = at(shape.need, CPUS);
  return host.offers.length > 0 || (anyEnds && (needed === 0 || cpus >= needed));
}

/** On a full host where any one ending makes room, the order alone gives the request its turn. */
function needsHold(shape: Shape, host: Host): boolean {
  if (isUsable(host.stock.available(shape.role), host.capacity.sum)) return true;
  return host.tasks.some(({ holding }) => !host.stock.giveBack(holding).fits(shape.role, shape.need));
}

export class LargeBuilds {
  constructor(
    private readonly fleet: Fleet,
    private readonly tree: ShareTree,
    private readonly shapes: Shapes,
    private readonly holds: Holds,
    private readonly holdAfterMs: number,
  ) {}

  /**
   * Holds at most one host for each set of constraints, so that a wait for one kind of host delays no other, and at
   * most one for each team. Returns when the next request will have waited long enough.
   */
  review(now: number): number {
    let nextAt = Number.POSITIVE_INFINITY;
    if (!Number.isFinite(this.holdAfterMs)) return nextAt;
    const waiting = new Map<HostGroup, Set<Shape>>();
    for (const shape of this.shapes.all()) {
      if (shape.stuck && shape.possible) waiting.set(shape.group, (waiting.get(shape.group) ?? new Set()).add(shape));
    }
    for (const { ticket } of this.holds.all()) if (ticket.lane) waiting.delete(ticket.lane.shape.group);
    for (const shapes of waiting.values()) nextAt = Math.min(nextAt, this.reviewGroup(shapes, now));
    return nextAt;
  }

  private reviewGroup(waiting: Set<Shape>, now: number): number {
    for (let lane = this.dueLane(waiting); lane; lane = this.dueLane(waiting)) {
      const { shape, first: ticket } = lane;
      const eligibleAt = ticket.request.queuedAt + this.holdAfterMs;
      if (eligibleAt > now) return eligibleAt;
      const soonest = soonestHost(this.fleet, shape, now);
      if (soonest) {
        if (needsHold(shape, soonest.host)) this.holds.place(soonest.host, ticket, "large", now, soonest.until);
        break;
      }
      waiting.delete(shape);
    }
    return Number.POSITIVE_INFINITY;
  }

  /** The next request, among those waiting for room, of the first team in the order that has one and has no hold. */
  private dueLane(waiting: ReadonlySet<Shape>): Lane | undefined {
    const holders = new Set(this.holds.all().map(({ ticket }) => ticket.framework.team));
    for (const framework of this.tree.wanting([...waiting].reduce((set, shape) => set | shape.bit, 0n))) {
      if (holders.has(framework.team)) continue;
      const lane = framework.firstLane((lane) => waiting.has(lane.shape) && !limitingNode(lane));
      if (lane) return lane;
    }
    return undefined;
  }
}
