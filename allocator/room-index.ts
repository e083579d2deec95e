import { bisect } from "./bisection.ts";
import type { Host, HostKind } from "./host.ts";
import type { Stock } from "./stock.ts";
import { at, CPUS, MEM, type Vector } from "./vector.ts";

/** Hosts with the same free room: one test answers for them all. */
interface Bucket {
  readonly shelf: Shelf;
  readonly stock: Stock;
  readonly entries: IndexEntry[];
}

export interface IndexEntry {
  readonly index: RoomIndex;
  readonly host: Host;
  bucket: Bucket | undefined;
  position: number;
  stale: boolean;
}

/** The open hosts of one kind, fullest first. */
export class Shelf {
  private readonly buckets: Bucket[] = [];

  constructor(readonly kind: HostKind) {}

  /** The fullest host that has room for `need` and that `accept` agrees to. */
  find(role: string, need: Vector, accept: (host: Host) => boolean): Host | undefined {
    const mem = at(need, MEM);
    let position = this.seek(at(need, CPUS), mem, 0);
    while (position < this.buckets.length) {
      const bucket = this.buckets[position++];
      if (!bucket) break;
      const { stock, entries } = bucket;
      if (at(stock.free, MEM) < mem) {
        position = this.seek(at(stock.free, CPUS), mem, position);
      } else if (stock.fits(role, need)) {
        const entry = entries.find(({ host }) => accept(host));
        if (entry) return entry.host;
      }
    }
    return undefined;
  }

  put(entry: IndexEntry): void {
    const { stock } = entry.host;
    const position = this.positionOf(stock);
    let bucket = this.buckets[position];
    if (bucket?.stock.compare(stock) !== 0) {
      bucket = { shelf: this, stock, entries: [] };
      this.buckets.splice(position, 0, bucket);
    }
    entry.bucket = bucket;
    entry.position = bucket.entries.push(entry) - 1;
  }

  drop(entry: IndexEntry, bucket: Bucket): void {
    const last = bucket.entries.pop();
    if (last && last !== entry) {
      bucket.entries[entry.position] = last;
      last.position = entry.position;
    }
    entry.bucket = undefined;
    if (bucket.entries.length === 0) this.buckets.splice(this.positionOf(bucket.stock), 1);
  }

  private positionOf(stock: Stock): number {
    return bisect(this.buckets, (bucket) => bucket.stock.compare(stock) < 0);
  }

  private seek(cpus: number, mem: number, from: number): number {
    return bisect(this.buckets, ({ stock }) => (at(stock.free, CPUS) - cpus || at(stock.free, MEM) - mem) < 0, from);
  }
}

/** A set of hosts, searchable by free room. A change only flags a host; it is re-filed when the index is next read. */
export class RoomIndex {
  private readonly members = new Map<Host, IndexEntry>();
  private readonly byKind: Shelf[] = [];
  private readonly stale: IndexEntry[] = [];

  static flag(entry: IndexEntry): void {
    if (entry.stale) return;
    entry.stale = true;
    entry.index.stale.push(entry);
  }

  get size(): number {
    return this.members.size;
  }

  hosts(): IterableIterator<Host> {
    return this.members.keys();
  }

  has(host: Host): boolean {
    return this.members.has(host);
  }

  add(host: Host): void {
    const entry: IndexEntry = { index: this, host, bucket: undefined, position: 0, stale: false };
    this.members.set(host, entry);
    host.entries.push(entry);
    RoomIndex.flag(entry);
  }

  delete(host: Host): void {
    const entry = this.members.get(host);
    if (!entry) return;
    this.members.delete(host);
    host.entries.splice(host.entries.indexOf(entry), 1);
    entry.bucket?.shelf.drop(entry, entry.bucket);
    entry.stale = false;
    // An index that nobody reads must not collect the entries of departed hosts.
    if (this.stale.length > 2 * this.members.size) this.shelves();
  }

  shelves(): readonly Shelf[] {
    for (let entry = this.stale.pop(); entry; entry = this.stale.pop()) {
      if (!entry.stale) continue;
      entry.stale = false;
      entry.bucket?.shelf.drop(entry, entry.bucket);
      if (entry.host.open) this.shelfFor(entry.host.kind).put(entry);
    }
    return this.byKind;
  }

  private shelfFor(kind: HostKind): Shelf {
    const known = this.byKind.find((shelf) => shelf.kind.key === kind.key);
    if (known) return known;
    const shelf = new Shelf(kind);
    this.byKind.push(shelf);
    return shelf;
  }
}
