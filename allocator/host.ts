import { ANY_ROLE } from "../protocol/resources.ts";
import type { HostGroup } from "./fleet.ts";
import type { Hold } from "./holds.ts";
import type { OpenOffer, Task } from "./ledger.ts";
import type { IndexEntry } from "./room-index.ts";
import { Stock } from "./stock.ts";
import { FIRST_CUSTOM, type Holding } from "./vector.ts";
import type { AgentSettings } from "./vocabulary.ts";

/** What, apart from its free room, makes a host more or less fit to be spent on a request. */
export interface HostKind {
  readonly key: string;
  /** The positions of its custom resources, such as GPUs. */
  readonly scarce: readonly number[];
  readonly reservedFor: readonly string[];
}

function kindOf(capacity: Holding): HostKind {
  const scarce = capacity.sum.flatMap((units, position) => (position >= FIRST_CUSTOM && units > 0 ? [position] : []));
  const roles = capacity.pools.map((pool) => pool.role);
  return { key: JSON.stringify([scarce, roles]), scarce, reservedFor: roles.filter((role) => role !== ANY_ROLE) };
}

/** An agent, as the allocator sees it. */
export class Host {
  readonly id: string;
  kind: HostKind;
  /** Its stock with nothing running. */
  whole: Stock;
  stock: Stock;
  accepting = true;
  hold: Hold | undefined;
  warm: ReadonlySet<string> = new Set();
  readonly tasks = new Set<Task>();
  readonly offers: OpenOffer[] = [];
  groups: HostGroup[] = [];
  entries: IndexEntry[] = [];

  constructor(
    public settings: AgentSettings,
    public capacity: Holding,
  ) {
    this.id = settings.id;
    this.kind = kindOf(capacity);
    this.whole = Stock.of(capacity);
    this.stock = this.whole;
  }

  /** Whether any request may have its free room. */
  get open(): boolean {
    return this.accepting && this.hold === undefined;
  }

  attribute(name: string): string | undefined {
    return Object.hasOwn(this.settings.attributes, name) ? this.settings.attributes[name] : undefined;
  }

  /** Keeps what it runs, even where that is more than it now has. */
  redefine(settings: AgentSettings, capacity: Holding): void {
    this.settings = settings;
    this.capacity = capacity;
    this.kind = kindOf(capacity);
    this.whole = Stock.of(capacity);
    this.stock = [...this.tasks, ...this.offers].reduce((stock, { holding }) => stock.take(holding), this.whole);
  }
}
