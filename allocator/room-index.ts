import { ANY_ROLE } from "../protocol/resources.ts";
import { bisect } from "./bisection.ts";
import type { Host, HostKind } from "./host.ts";
import type { HostSet } from "./host-set.ts";
import type { Shape } from "./shapes.ts";
import { at, CPUS, MEM, type Vector } from "./vector.ts";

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

/** Free CPUs and memory, side by side for each slot. */
class Rooms {
  private readonly units: number[] = [];

  set(slot: number, room: Vector): void {
    this.units[2 * slot] = at(room, CPUS);
    this.units[2 * slot + 1] = at(room, MEM);
  }

  mem(slot: number): number {
    return this.units[2 * slot + 1] ?? 0;
  }

  cpus(slot: number): number {
    return this.units[2 * slot] ?? 0;
  }

  reach(slot: number, cpus: number, mem: number): boolean {
    return this.cpus(slot) >= cpus && this.mem(slot) >= mem;
  }
}

/** A need for none of something is met even by a host that has less than none. */
const least = (need: Vector, position: number): number => at(need, position) || -(2 ** 30);

function inAll(sets: readonly HostSet[], slot: number): boolean {
  for (const set of sets) if (!set.has(slot)) return false;
  return true;
}

/** The open hosts by free room. Its columns, by slot, rule out nearly every host that would fail the exact test. */
export class RoomIndex {
  /** Goes up with every change to a host. */
  version = 0;
  readonly free = new Rooms();
  private readonly shelves: Shelf[] = [];
  private readonly levels: (Level | undefined)[] = [];
  private readonly positions: number[] = [];
  private readonly unreserved = new Rooms();

  constructor(private readonly hosts: readonly (Host | undefined)[]) {}

  update({ slot, kind, stock, open }: Host): void {
    this.version++;
    this.free.set(slot, stock.free);
    this.unreserved.set(slot, stock.available(ANY_ROLE));
    this.unfile(slot);
    if (!open) return;
    const shelf = this.shelfFor(kind);
    const cpus = at(stock.free, CPUS);
    const position = bisect(shelf.levels, (level) => level.cpus < cpus);
    let level = shelf.levels[position];
    if (level?.cpus !== cpus) {
      level = { shelf, cpus, slots: [], mostMem: 0 };
      shelf.levels.splice(position, 0, level);
    }
    level.mostMem = Math.max(level.mostMem, at(stock.free, MEM));
    this.levels[slot] = level;
    this.positions[slot] = level.slots.push(slot) - 1;
  }

  /**
   * Of the hosts that fit and are in all the sets, one of which must lie within the shape's group: the one of least
   * cost, up to `mostCost`, and then the fullest.
   */
  find(shape: Shape, sets: readonly HostSet[], mostCost = Number.MAX_VALUE): Host | undefined {
    const smallest = sets.reduce((a, b) => (b.size < a.size ? b : a));
    const cpus = least(shape.need, CPUS);
    const mem = least(shape.need, MEM);
    const best = { slot: -1, cost: mostCost, cpus: Number.POSITIVE_INFINITY };
    const beatsBest = (level: Level) => (shape.cost(level.shelf.kind) - best.cost || level.cpus - best.cpus) < 0;
    const takeIfFitting = (slot: number, level: Level): boolean => {
      if (!this.fits(slot, level.shelf.kind, shape)) return false;
      best.slot = slot;
      best.cost = shape.cost(level.shelf.kind);
      best.cpus = level.cpus;
      return true;
    };
    const promising = (slot: number) => this.free.reach(slot, cpus, mem) && inAll(sets, slot);

    if (smallest.size <= READ_WHOLE) {
      for (const slot of smallest.slots) {
        const level = promising(slot) && this.levels[slot];
        if (level && beatsBest(level)) takeIfFitting(slot, level);
      }
    } else {
      for (const { levels } of this.shelves) {
        for (const level of levels) {
          if (level.cpus < cpus || level.mostMem < mem) continue;
          if (!beatsBest(level) || level.slots.some((slot) => promising(slot) && takeIfFitting(slot, level))) break;
          level.mostMem = level.slots.reduce((most, slot) => Math.max(most, this.free.mem(slot)), 0);
        }
      }
    }
    return best.slot < 0 ? undefined : this.hosts[best.slot];
  }

  private fits(slot: number, kind: HostKind, shape: Shape): boolean {
    if (!shape.hasReservation(kind)) {
      if (!this.unreserved.reach(slot, least(shape.need, CPUS), least(shape.need, MEM))) return false;
      if (shape.plain) return true;
    }
    const host = this.hosts[slot];
    return host?.stock.fits(shape.role, shape.need) === true && shape.permits(host);
  }

  private unfile(slot: number): void {
    const level = this.levels[slot];
    const position = this.positions[slot] ?? 0;
    this.levels[slot] = undefined;
    const last = level?.slots.pop();
    if (!level || last === undefined) return;
    if (last !== slot) {
      level.slots[position] = last;
      this.positions[last] = position;
    }
    if (level.slots.length === 0) level.shelf.levels.splice(level.shelf.levels.indexOf(level), 1);
  }

  private shelfFor(kind: HostKind): Shelf {
    const shelf = this.shelves[kind.number] ?? { kind, levels: [] };
    this.shelves[kind.number] = shelf;
    return shelf;
  }
}
