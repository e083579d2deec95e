import { ANY_ROLE } from "../protocol/resources.ts";
import { bisect } from "./bisection.ts";
import type { Host, HostKind } from "./host.ts";
import { type Intersection, inAll } from "./host-set.ts";
import type { Shape } from "./shapes.ts";
import { at, CPUS, covers, MEM, type Vector } from "./vector.ts";

/** A set up to this size is read whole. A member of a larger one is soon met by going through the levels. */
const READ_WHOLE = 128;

/** The open hosts of one kind with the same free CPUs. */
interface Level {
  readonly shelf: Shelf;
  readonly cpus: number;
  readonly slots: number[];
  /** None of them has more free memory than this. */
  mostMem: number;
}

interface Shelf {
  readonly kind: HostKind;
  /** Fewest free CPUs first. */
  readonly levels: Level[];
}

const NONE = -1;

/** A need for none of something is met even by a host that has less than none. */
const least = (need: Vector, position: number): number => at(need, position) || -(2 ** 30);

/** Whether the hosts on `level` are cheaper than those on `best`, or as cheap and fuller. */
function beats(level: Level, best: Level | undefined, shape: Shape, mostCost: number): boolean {
  const cost = shape.cost(level.shelf.kind);
  return best ? (cost - shape.cost(best.shelf.kind) || level.cpus - best.cpus) < 0 : cost <= mostCost;
}

const hasFewer = (level: Level, cpus: number): boolean => level.cpus < cpus;

/** The open hosts by free room. Its columns, by slot, rule out nearly every host that would fail the exact test. */
export class RoomIndex {
  /** Goes up with every change to a host. */
  version = 0;
  /** By the number of their kind. A kind whose hosts have never been open has none. */
  private readonly shelves: (Shelf | undefined)[] = [];
  private readonly levels: (Level | undefined)[] = [];
  /** In its level's `slots`. */
  private readonly positions: number[] = [];
  private readonly mem: number[] = [];
  /** Of the hosts that have reservations: the room that any role may use. */
  private readonly unreserved = new Map<number, Vector>();

  constructor(private readonly hosts: readonly (Host | undefined)[]) {}

  /** The host has no more free than this. */
  mostCpus(slot: number): number {
    return this.levels[slot]?.cpus ?? Number.POSITIVE_INFINITY;
  }

  freeMem(slot: number): number {
    return this.mem[slot] ?? 0;
  }

  update({ slot, kind, stock, open }: Host): void {
    this.version++;
    this.unfile(slot);
    const level = open ? this.levelFor(kind, at(stock.free, CPUS)) : undefined;
    this.levels[slot] = level;
    this.positions[slot] = level ? level.slots.push(slot) - 1 : NONE;
    this.mem[slot] = at(stock.free, MEM);
    if (level) level.mostMem = Math.max(level.mostMem, at(stock.free, MEM));
    if (kind.reservedFor.length > 0) this.unreserved.set(slot, stock.available(ANY_ROLE));
  }

  /**
   * Of the hosts that fit, among some that must lie within the shape's group: the one of least cost, up to `mostCost`,
   * and then the fullest.
   */
  find(shape: Shape, among: Intersection, mostCost = Number.MAX_VALUE): Host | undefined {
    const few = among.smallest.size <= READ_WHOLE;
    const slot = few ? this.readWhole(shape, among, mostCost) : this.readLevels(shape, among, mostCost);
    return slot === NONE ? undefined : this.hosts[slot];
  }

  private readWhole(shape: Shape, among: Intersection, mostCost: number): number {
    const cpus = least(shape.need, CPUS);
    const mem = least(shape.need, MEM);
    let found = NONE;
    let best: Level | undefined;
    for (const slot of among.smallest.slots) {
      const level = inAll(among.others, slot) && this.levels[slot];
      if (!level || level.cpus < cpus || !beats(level, best, shape, mostCost)) continue;
      if (this.freeMem(slot) < mem || !this.fits(slot, level.shelf.kind, shape)) continue;
      found = slot;
      best = level;
    }
    return found;
  }

  private readLevels(shape: Shape, among: Intersection, mostCost: number): number {
    const cpus = least(shape.need, CPUS);
    const mem = least(shape.need, MEM);
    let found = NONE;
    let best: Level | undefined;
    for (const shelf of this.shelves) {
      if (!shelf) continue;
      for (const level of shelf.levels) {
        if (level.cpus < cpus || level.mostMem < mem) continue;
        if (!beats(level, best, shape, mostCost)) break;
        const slot = this.firstOn(level, shape, among);
        if (slot === NONE) continue;
        found = slot;
        best = level;
      }
    }
    return found;
  }

  private firstOn(level: Level, shape: Shape, among: Intersection): number {
    const mem = least(shape.need, MEM);
    let shortOfMem = false;
    for (const slot of level.slots) {
      if (!inAll(among, slot)) continue;
      if (this.freeMem(slot) < mem) shortOfMem = true;
      else if (this.fits(slot, level.shelf.kind, shape)) return slot;
    }
    if (shortOfMem) {
      level.mostMem = 0;
      for (const slot of level.slots) level.mostMem = Math.max(level.mostMem, this.freeMem(slot));
    }
    return NONE;
  }

  /** For a host that has the CPUs and the memory free. */
  private fits(slot: number, kind: HostKind, shape: Shape): boolean {
    if (!shape.hasReservation(kind)) {
      const unreserved = kind.reservedFor.length > 0 ? this.unreserved.get(slot) : undefined;
      if (unreserved && !covers(unreserved, shape.need)) return false;
      if (shape.plain) return true;
    }
    const host = this.hosts[slot];
    return host?.stock.fits(shape.role, shape.need) === true && shape.permits(host);
  }

  private unfile(slot: number): void {
    const level = this.levels[slot];
    const last = level?.slots.pop();
    if (!level || last === undefined) return;
    if (last !== slot) {
      const position = this.positions[slot] ?? 0;
      level.slots[position] = last;
      this.positions[last] = position;
    }
    if (level.slots.length === 0) level.shelf.levels.splice(level.shelf.levels.indexOf(level), 1);
  }

  private levelFor(kind: HostKind, cpus: number): Level {
    const shelf = this.shelves[kind.number] ?? { kind, levels: [] };
    this.shelves[kind.number] = shelf;
    const position = bisect(shelf.levels, cpus, hasFewer);
    const known = shelf.levels[position];
    if (known?.cpus === cpus) return known;
    const level = { shelf, cpus, slots: [], mostMem: 0 };
    shelf.levels.splice(position, 0, level);
    return level;
  }
}
