/** Up to this size, reading the list is as quick as testing a bit, and takes far less memory. */
const LISTED_ONLY = 16;

/** Hosts by their slot numbers, so that a search can pass thousands of them without touching one. */
export class HostSet {
  readonly slots: number[] = [];
  private bits: number[] | undefined;

  get size(): number {
    return this.slots.length;
  }

  has(slot: number): boolean {
    if (!this.bits) return this.slots.includes(slot);
    return slot >>> 4 < this.bits.length && ((this.bits[slot >>> 4] ?? 0) & (1 << (slot & 15))) !== 0;
  }

  add(slot: number): void {
    if (this.has(slot)) return;
    this.slots.push(slot);
    if (this.bits) this.flip(slot);
    else if (this.size > LISTED_ONLY) for (const listed of this.slots) this.flip(listed);
  }

  delete(slot: number): void {
    if (!this.has(slot)) return;
    this.slots[this.slots.indexOf(slot)] = this.slots.at(-1) ?? slot;
    this.slots.pop();
    if (this.bits) this.flip(slot);
  }

  private flip(slot: number): void {
    this.bits ??= [];
    while (this.bits.length <= slot >>> 4) this.bits.push(0);
    this.bits[slot >>> 4] = (this.bits[slot >>> 4] ?? 0) ^ (1 << (slot & 15));
  }
}
