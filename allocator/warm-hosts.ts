import type { Host } from "./host.ts";
import { HostSet } from "./host-set.ts";

/** Which hosts have which images, caches and mirrors. */
export class WarmHosts {
  private readonly byKey = new Map<string, HostSet>();

  set(host: Host, keys: Iterable<string>): void {
    const warm = new Set(keys);
    for (const key of host.warm) {
      const hosts = warm.has(key) ? undefined : this.byKey.get(key);
      hosts?.delete(host.slot);
      if (hosts?.size === 0) this.byKey.delete(key);
    }
    for (const key of warm) {
      const hosts = this.byKey.get(key) ?? new HostSet();
      this.byKey.set(key, hosts);
      hosts.add(host.slot);
    }
    host.warm = [...warm];
  }

  /** The hosts that have each key, the rarest key first. */
  byRarity(keys: readonly string[]): HostSet[] {
    const sets: HostSet[] = [];
    for (const key of keys) {
      const hosts = this.byKey.get(key);
      if (hosts) sets.push(hosts);
    }
    return sets.sort((a, b) => a.size - b.size);
  }
}
