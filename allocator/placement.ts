/** Which host a request gets, among those that fit. None of these preferences ever makes it wait. */
import type { Fleet } from "./fleet.ts";
import type { Host, HostKind } from "./host.ts";
import type { Shape } from "./shapes.ts";
import { at, FIRST_CUSTOM, type Vector } from "./vector.ts";

/**
 * Lower is better: first spare hosts whose scarce resources would lie idle, then use the role's own reservation.
 * Infinity for a kind that lacks a scarce resource that is needed.
 */
export function costOf(kind: HostKind, need: Vector, hasReservation: boolean): number {
  const lacking = need.some((units, i) => i >= FIRST_CUSTOM && units > 0 && !kind.scarce.includes(i));
  const wasted = kind.scarce.filter((position) => at(need, position) === 0).length;
  return lacking ? Number.POSITIVE_INFINITY : 2 * wasted + (hasReservation ? 0 : 1);
}

/** The cheapest hosts; of those the warmest; of those the fullest, so that whole hosts stay free. Last, a held host. */
export function chooseHost(fleet: Fleet, shape: Shape, warm: readonly string[], now: number): Host | undefined {
  const required = [shape.candidates ?? shape.group.members];
  let best = fleet.index.find(shape, required);
  if (!best) return fleet.held.find((host) => shape.fitsNow(host, now));

  const cost = shape.cost(best.kind);
  // The rarest key counts for most: a team's cache is on few hosts, and its image probably on those too.
  for (const warmHosts of fleet.warm.byRarity(warm)) {
    required.push(warmHosts);
    const warmer: Host | undefined = warmHosts.has(best.slot) ? best : fleet.index.find(shape, required, cost);
    if (warmer) best = warmer;
    else required.pop();
  }
  return best;
}
