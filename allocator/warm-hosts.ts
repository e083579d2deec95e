import type { Host } from "./host.ts";
import { HostSet } from "./host-set.ts";

/** The hosts that have one key. */
class KeyHosts extends HostSet {
  /** How many warmths name it. It is forgotten when none does and no host has it. */
  wanted = 0;

  constructor(readonly key: string) {
    super();
  }
}

/** The keys that some requests would like a host to have. A team's builds mostly share one, so each is looked up once. */
export interface Warmth {
  readonly name: string;
  readonly keys: readonly KeyHosts[];
  requests: number;
  byRarity: readonly HostSet[];
  /** The version that `byRarity` was sorted at. */
  sortedAt: number;
}

const rarestFirst = (a: HostSet, b: HostSet): number => a.size - b.size;

/** Which hosts have which images, caches and mirrors. */
export class WarmHosts {
  private readonly byKey = new Map<string, KeyHosts>();
  private readonly warmths = new Map<string, Warmth>();
  private version = 0;

  set(host: Host, keys: Iterable<string>): void {
    this.version++;
    const warm = new Set(keys);
    for (const key of host.warm) {
      if (warm.has(key)) continue;
      const hosts = this.hostsWith(key);
      hosts.delete(host.slot);
      this.prune(hosts);
    }
    for (const key of warm) this.hostsWith(key).add(host.slot);
    host.warm = [...warm];
  }

  acquire(keys: readonly string[]): Warmth {
    const name = JSON.stringify(keys);
    let warmth = this.warmths.get(name);
    if (!warmth) {
      const sets = Array.from(keys, (key) => this.hostsWith(key));
      warmth = { name, keys: sets, requests: 0, byRarity: sets.toSorted(rarestFirst), sortedAt: this.version };
      this.warmths.set(name, warmth);
      for (const hosts of warmth.keys) hosts.wanted++;
    }
    warmth.requests++;
    return warmth;
  }

  release(warmth: Warmth): void {
    if (--warmth.requests > 0) return;
    this.warmths.delete(warmth.name);
    for (const hosts of warmth.keys) {
      hosts.wanted--;
      this.prune(hosts);
    }
  }

  /** The hosts that have each key, the rarest key first. */
  byRarity(warmth: Warmth): readonly HostSet[] {
    if (warmth.sortedAt !== this.version) warmth.byRarity = warmth.keys.toSorted(rarestFirst);
    warmth.sortedAt = this.version;
    return warmth.byRarity;
  }

  private hostsWith(key: string): KeyHosts {
    const hosts = this.byKey.get(key) ?? new KeyHosts(key);
    this.byKey.set(key, hosts);
    return hosts;
  }

  private prune(hosts: KeyHosts): void {
    if (hosts.size + hosts.wanted === 0) this.byKey.delete(hosts.key);
  }
}
