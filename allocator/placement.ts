/** Which host a request gets, among those that fit. None of these preferences ever makes it wait. */
import type { Fleet } from "./fleet.ts";
import type { Host, HostKind } from "./host.ts";
import { intersect } from "./host-set.ts";
import type { Shape } from "./shapes.ts";
import { at, FIRST_CUSTOM, type Vector } from "./vector.ts";
import type { Warmth } from "./warm-hosts.ts";

/**
 * Lower is better: first spare hosts whose scarce resources would lie idle, then use the role's own reservation.
 * Infinity for a kind that lacks a scarce resource that is needed.
 */
export function costOf(kind: HostKind, need: Vector, hasReservation: boolean): number {
  const lacking = need.some((units, i) => i >= FIRST_CUSTOM && units > 0 && !kind.scarce.includes(i));
  const wasted = kind.scarce.filter((position) => at(need, position) === 0).length;
  return lacking ? Number.POSITIVE_INFINITY : 2 * wasted + (hasReservation ? 0 : 1);
}

function heldHostFor(fleet: Fleet, shape: Shape, now: number): Host | undefined {
  for (const host of fleet.held) if (shape.fitsNow(host, now)) return host;
  return undefined;
}

/** The cheapest hosts; of those the warmest; of those the fullest, so that whole hosts stay free. Last, a held host. */
export function chooseHost(fleet: Fleet, shape: Shape, now: number, warmth?: Warmth): Host | undefined {
  let among = intersect(shape.candidates ?? shape.group.members);
  let best = fleet.index.find(shape, among);
  if (!best) return heldHostFor(fleet, shape, now);
  if (!warmth || among.smallest.size === 1) return best;

  const cost = shape.cost(best.kind);
  // The rarest key counts for most: a team's cache is on few hosts, and its image probably on those too.
  for (const warmHosts of fleet.warm.byRarity(warmth)) {
    const narrower = intersect(warmHosts, among);
    const warmer: Host | undefined = warmHosts.has(best.slot) ? best : fleet.index.find(shape, narrower, cost);
    if (!warmer) continue;
    best = warmer;
    among = narrower;
  }
  return best;
}
