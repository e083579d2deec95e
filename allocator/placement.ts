/** Which host a request gets, among those that fit. None of these preferences ever makes it wait. */
import type { Fleet } from "./fleet.ts";
import type { Host, HostKind } from "./host.ts";
import { mayUse } from "./pools.ts";
import type { Shape } from "./shapes.ts";
import { at } from "./vector.ts";

/** Lower is better: first spare hosts whose scarce resources would lie idle, then use the role's own reservation. */
export function cost(kind: HostKind, shape: Shape): number {
  let wasted = 0;
  for (const position of kind.scarce) if (at(shape.need, position) === 0) wasted++;
  const reserved = kind.reservedFor.some((role) => mayUse(shape.role, role));
  return 2 * wasted + (reserved ? 0 : 1);
}

/** The fullest of the cheapest hosts, so that whole hosts stay free. A held host is the last resort. */
export function packedHost(fleet: Fleet, shape: Shape, now: number): Host | undefined {
  let best: Host | undefined;
  let bestCost = Number.POSITIVE_INFINITY;
  for (const shelf of shape.group.index.shelves()) {
    const shelfCost = cost(shelf.kind, shape);
    if (shelfCost > bestCost) continue;
    const host = shelf.find(shape.role, shape.need, shape.permits);
    if (host && (!best || shelfCost < bestCost || host.stock.compare(best.stock) < 0)) {
      best = host;
      bestCost = shelfCost;
    }
  }
  return best ?? fleet.held.find((host) => shape.fitsNow(host, now) && shape.group.index.has(host));
}

/** A warmer host than `packed`, if one costs no more. */
export function preferWarm(fleet: Fleet, shape: Shape, keys: readonly string[] | undefined, packed: Host): Host {
  if (!keys?.length || packed.hold) return packed;
  const most = cost(packed.kind, shape);
  return fleet.warm.warmest(shape, keys, packed, (kind) => cost(kind, shape) <= most);
}
