import type { Hold } from "./holds.ts";
import type { OpenOffer, Task } from "./ledger.ts";
import { Stock } from "./stock.ts";
import type { Holding } from "./vector.ts";
import type { AgentSettings } from "./vocabulary.ts";

/** What, apart from its free room, makes a host more or less fit to be spent on a request. */
export interface HostKind {
  readonly number: number;
  /** The positions of its custom resources, such as GPUs. */
  readonly scarce: readonly number[];
  readonly reservedFor: readonly string[];
}

/** A host's lists are short and replaced whole, so that all that are empty can be this one. */
const NONE: readonly never[] = [];

export const including = <T>(list: readonly T[], item: T): readonly T[] =>
  list === NONE ? [item] : list.toSpliced(list.length, 0, item);

export const without = <T>(list: readonly T[], item: T): readonly T[] =>
  list.length === 1 ? NONE : list.toSpliced(list.indexOf(item), 1);

/** An agent, as the allocator sees it. */
export class Host {
  readonly id: string;
  stock: Stock;
  accepting = true;
  hold: Hold | undefined;
  /** The number of its latest entry among the vacancies. */
  vacancy = -1;
  tasks: readonly Task[] = NONE;
  offers: readonly OpenOffer[] = NONE;
  /** Its stock with nothing running. */
  whole: Stock;
  warm: readonly string[] = NONE;

  constructor(
    /** A small number that no other present host has. */
    readonly slot: number,
    public kind: HostKind,
    public settings: AgentSettings,
    public capacity: Holding,
  ) {
    this.id = settings.id;
    this.whole = Stock.of(capacity);
    this.stock = this.whole;
  }

  /** Whether any request may have its free room. */
  get open(): boolean {
    return this.accepting && this.hold === undefined;
  }

  /** Whether a framework that chooses by attributes and capabilities would see no difference. */
  resembles({ attributes, capabilities }: AgentSettings): boolean {
    const { settings } = this;
    return JSON.stringify([attributes, capabilities]) === JSON.stringify([settings.attributes, settings.capabilities]);
  }

  /** Keeps what it runs, even where that is more than it now has. */
  redefine(kind: HostKind, settings: AgentSettings, capacity: Holding): void {
    this.kind = kind;
    this.settings = settings;
    this.capacity = capacity;
    this.whole = Stock.of(capacity);
    this.stock = [...this.tasks, ...this.offers].reduce((stock, { holding }) => stock.take(holding), this.whole);
  }
}
