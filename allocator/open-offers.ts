import type { OpenOffer } from "./ledger.ts";

/** The open offers by id. Most are answered before another is made, so the latest is kept beside the map, not in it. */
export class OpenOffers {
  private latest: OpenOffer | undefined;
  private readonly earlier = new Map<number, OpenOffer>();

  get size(): number {
    return this.earlier.size + (this.latest ? 1 : 0);
  }

  get(id: number): OpenOffer | undefined {
    return this.latest?.offer.id === id ? this.latest : this.earlier.get(id);
  }

  add(open: OpenOffer): void {
    if (this.latest) this.earlier.set(this.latest.offer.id, this.latest);
    this.latest = open;
  }

  delete(open: OpenOffer): void {
    if (open === this.latest) this.latest = undefined;
    else this.earlier.delete(open.offer.id);
  }

  /** Oldest first. */
  all(): OpenOffer[] {
    return this.latest ? [...this.earlier.values(), this.latest] : [...this.earlier.values()];
  }
}
