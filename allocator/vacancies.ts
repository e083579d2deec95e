import { bisect } from "./bisection.ts";
import { isFiltered } from "./filters.ts";
import type { Fleet } from "./fleet.ts";
import type { Framework } from "./framework.ts";
import type { Host } from "./host.ts";
import type { Claim, OpenOffer } from "./ledger.ts";
import { withinLimits } from "./limits.ts";
import { ANYTHING, LEFTOVERS } from "./shapes.ts";
import type { ShareTree } from "./share-tree.ts";
import { isUsable } from "./vector.ts";

interface Vacancy {
  readonly number: number;
  readonly host: Host;
}

const isNumberedBelow = (vacancy: Vacancy, number: number): boolean => vacancy.number < number;

/**
 * Offers for frameworks that state no demand. Hosts are listed in the order they gained room, and each framework
 * remembers how far it has read, so it looks at a host it refused only when that host has more to give.
 */
export class Vacancies {
  private list: Vacancy[] = [];
  /** Everything before this position is taken. */
  private start = 0;
  private numbered = 0;
  /** The latest `asked` of any framework. */
  private lastAsked = 0;
  private readonly frameworks = new Set<Framework>();
  /** Frameworks that found nothing, and are passed over until something changes. */
  private readonly sated = new Set<Framework>();

  constructor(
    private readonly fleet: Fleet,
    private readonly tree: ShareTree,
  ) {}

  get any(): boolean {
    for (let first = this.list[this.start]; first && !this.isCurrent(first); first = this.list[this.start])
      this.start++;
    return this.start < this.list.length;
  }

  /** Most farms have no such framework, so hosts are listed only while there is one. */
  add(framework: Framework): void {
    this.frameworks.add(framework);
    this.ask(framework);
    if (this.frameworks.size === 1) for (const host of this.fleet.hosts.values()) this.post(host);
  }

  delete(framework: Framework): void {
    this.frameworks.delete(framework);
    this.sated.delete(framework);
  }

  /** Joining or reviving is how a framework without stated demand says that it needs room. */
  ask(framework: Framework): void {
    framework.asked = this.lastAsked = this.tree.stamp();
  }

  /**
   * The claim to an offer's room of the first framework that is ahead of its holder. The silent cannot take turns at this.
   * Within its grace, an offer gives way only to one that has asked since it was made; and having lost offers so,
   * the holder has the grace of its next ones, or a rival that kept reviving could stop it from ever answering.
   */
  rivalClaim({ framework: holder, host, holding, offer, overdue }: OpenOffer): Claim | undefined {
    if (!host.open || (!overdue && offer.id > Math.min(this.lastAsked, holder.interrupted))) return undefined;
    const stock = host.stock.giveBack(holding);
    let first: Claim | undefined;
    for (const framework of this.frameworks) {
      if (framework === holder || framework.suppressed || framework.silence) continue;
      if (!overdue && framework.asked < offer.id) continue;
      const room = withinLimits(framework.node, stock.available(framework.standIn));
      if (!isUsable(room, host.capacity.sum)) continue;
      if (!this.tree.isAhead(framework.node, (first?.framework ?? holder).node)) continue;
      const wanted = stock.cut(framework.standIn, room, this.fleet.names);
      if (!isFiltered(framework, host, wanted.pools)) first = { framework, host, holding: wanted };
    }
    return first;
  }

  post(host: Host): void {
    if (this.frameworks.size === 0) return;
    host.vacancy = this.numbered++;
    this.list.push({ number: host.vacancy, host });
    if (this.list.length > 2 * this.fleet.hosts.size) {
      this.list = this.list.filter((listed) => this.isCurrent(listed));
      this.start = 0;
    }
    this.wakeSated();
  }

  wakeSated(): void {
    if (this.sated.size === 0) return;
    for (const { node } of this.sated) this.tree.want(node, node.ownWants);
    this.sated.clear();
  }

  /** All that is free on the next host that the framework has a use for. */
  find(framework: Framework): Claim | undefined {
    const { total } = this.fleet;
    const claim = isUsable(withinLimits(framework.node, total), total) ? this.read(framework) : undefined;
    if (claim) return claim;
    this.sated.add(framework);
    this.tree.deny(framework.node, ANYTHING | LEFTOVERS);
    return undefined;
  }

  private read(framework: Framework): Claim | undefined {
    // A limit can lift without the host changing, so a host seen through one has to be read again.
    let limited = false;
    const from = bisect(this.list, framework.nextVacancy, isNumberedBelow, this.start);
    for (let position = from; position < this.list.length; position++) {
      const vacancy = this.list[position];
      if (vacancy && this.isCurrent(vacancy)) {
        const { host } = vacancy;
        const available = host.stock.available(framework.standIn);
        const room = withinLimits(framework.node, available);
        limited ||= room !== available;
        const holding = isUsable(room, host.capacity.sum) && host.stock.cut(framework.standIn, room, this.fleet.names);
        if (holding && !isFiltered(framework, host, holding.pools)) return { framework, host, holding };
      }
      if (vacancy && !limited) framework.nextVacancy = vacancy.number + 1;
    }
    return undefined;
  }

  private isCurrent(vacancy: Vacancy): boolean {
    const { host } = vacancy;
    return host.vacancy === vacancy.number && host.open && isUsable(host.stock.free, host.capacity.sum);
  }
}
