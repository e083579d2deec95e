/** Up to this size, reading the list is as quick as testing a bit, and takes far less memory. */
const LISTED_ONLY = 16;

/** Hosts by their slot numbers, so that a search can pass thousands of them without touching one. */
export class HostSet {
  readonly slots: number[] = [];
  size = 0;
  private bits: Uint8Array | undefined;

  has(slot: number): boolean {
    if (!this.bits) return this.slots.includes(slot);
    return slot >>> 3 < this.bits.length && ((this.bits[slot >>> 3] ?? 0) & (1 << (slot & 7))) !== 0;
  }

  add(slot: number): void {
    if (this.has(slot)) return;
    this.size = this.slots.push(slot);
    if (this.bits) this.flip(slot);
    else if (this.size > LISTED_ONLY) for (const listed of this.slots) this.flip(listed);
  }

  delete(slot: number): void {
    if (!this.has(slot)) return;
    this.slots[this.slots.indexOf(slot)] = this.slots.at(-1) ?? slot;
    this.slots.pop();
    this.size--;
    if (this.bits) this.flip(slot);
  }

  private flip(slot: number): void {
    const byte = slot >>> 3;
    if (!this.bits || byte >= this.bits.length) {
      const grown = new Uint8Array(2 * byte + 1);
      grown.set(this.bits ?? []);
      this.bits = grown;
    }
    this.bits[byte] = (this.bits[byte] ?? 0) ^ (1 << (slot & 7));
  }
}

/** The hosts that are in every one of some sets: those of the smallest that the others have too. */
export interface Intersection {
  readonly smallest: HostSet;
  readonly others: Intersection | undefined;
}

export function intersect(set: HostSet, sets?: Intersection): Intersection {
  if (!sets || set.size < sets.smallest.size) return { smallest: set, others: sets };
  return { smallest: sets.smallest, others: intersect(set, sets.others) };
}

export function inAll(sets: Intersection | undefined, slot: number): boolean {
  for (let rest = sets; rest; rest = rest.others) if (!rest.smallest.has(slot)) return false;
  return true;
}
