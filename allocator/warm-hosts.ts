import type { Host, HostKind } from "./host.ts";
import { RoomIndex } from "./room-index.ts";
import type { Shape } from "./shapes.ts";

/** Warmth is only a preference: for each key, this many of the fullest hosts that have it and fit are compared. */
const HOSTS_COMPARED = 8;

/** Which hosts have which images, caches and mirrors. */
export class WarmHosts {
  private readonly byKey = new Map<string, RoomIndex>();

  set(host: Host, keys: Iterable<string>): void {
    const warm = new Set(keys);
    for (const key of host.warm) {
      if (warm.has(key)) continue;
      const index = this.byKey.get(key);
      index?.delete(host);
      if (index?.size === 0) this.byKey.delete(key);
    }
    for (const key of warm) {
      if (host.warm.has(key)) continue;
      const index = this.byKey.get(key) ?? new RoomIndex();
      this.byKey.set(key, index);
      index.add(host);
    }
    host.warm = warm;
  }

  /** A host of an acceptable kind that fits `shape` and has more of the keys than `fallback`, or else `fallback`. */
  warmest(shape: Shape, keys: readonly string[], fallback: Host, acceptable: (kind: HostKind) => boolean): Host {
    const indexes: RoomIndex[] = [];
    for (const key of keys) {
      const index = this.byKey.get(key);
      if (index) indexes.push(index);
    }
    const warmth = (host: Host) => indexes.reduce((count, index) => count + Number(index.has(host)), 0);
    let best = fallback;
    let bestWarmth = warmth(fallback);

    // The rarest key first: a host with a team's cache is likely to have its image too.
    for (const index of indexes.sort((a, b) => a.size - b.size)) {
      if (bestWarmth === indexes.length) break;
      const matching = shape.group.index;
      const [searched, required] = index.size <= matching.size ? [index, matching] : [matching, index];
      let compared = 0;
      const isLast = (host: Host): boolean => {
        if (!required.has(host) || !shape.permits(host)) return false;
        const hostWarmth = warmth(host);
        if (hostWarmth > bestWarmth) {
          best = host;
          bestWarmth = hostWarmth;
        }
        return bestWarmth === indexes.length || ++compared === HOSTS_COMPARED;
      };
      searched.shelves().some((shelf) => acceptable(shelf.kind) && shelf.find(shape.role, shape.need, isLast));
    }
    return best;
  }
}
