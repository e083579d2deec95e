import { ANY_ROLE, type Scalars } from "../protocol/resources.ts";
import type { Fleet } from "./fleet.ts";
import type { Host, HostKind } from "./host.ts";
import { type HostGroup, hasOneOf } from "./host-group.ts";
import { HostSet } from "./host-set.ts";
import { costOf } from "./placement.ts";
import { mayUse } from "./pools.ts";
import { type Holding, MEM, type Vector } from "./vector.ts";
import type { Request } from "./vocabulary.ts";

/** A set of shapes, one bit each. The two lowest bits stand for frameworks that state no demand. */
export type ShapeSet = bigint;

export const ANYTHING: ShapeSet = 1n;
/** For a framework that has lately left an offer unanswered. */
export const LEFTOVERS: ShapeSet = 2n;
const FIRST_BIT = 2;
/** A bit takes memory in proportion to its number, so only low ones are kept. */
const KEPT_BITS = Array.from({ length: 1024 }, (_, number) => 1n << BigInt(number));
/** With room on more hosts than this, a shape goes back to searching its whole group. */
const MOST_CANDIDATES = 16;

/** All that decides where a request can run. A long queue has few shapes, and what is true of one request is of all. */
export class Shape {
  need: Vector;
  /** No host has room for it. */
  stuck = false;
  /** The only hosts that can have room: those that have gained enough since it was last stuck. */
  candidates: HostSet | undefined;
  requests = 0;
  readonly scalars: Scalars;
  readonly ports: number;
  readonly timeoutMs: number;
  readonly avoid: readonly string[] | undefined;
  /** Any host of its group with the CPUs and the memory will do. */
  readonly plain: boolean;
  private readonly restriction: ((host: Host) => boolean) | undefined;
  private costs: number[] = [];
  private unreserved: Holding | undefined;
  private prospects = { layout: -1, anywhere: false, unavoided: false };

  constructor(
    private readonly fleet: Fleet,
    readonly key: string,
    readonly number: number,
    readonly group: HostGroup,
    readonly role: string,
    request: Request,
  ) {
    this.scalars = request.scalars;
    this.ports = request.ports ?? 0;
    this.need = fleet.names.need(this.scalars, this.ports);
    this.timeoutMs = request.timeoutMs ?? Number.POSITIVE_INFINITY;
    this.avoid = request.avoid?.length ? request.avoid : undefined;
    this.restriction = restrictionOf(request);
    this.plain =
      !this.avoid && !this.restriction && this.need.every((units, position) => position <= MEM || units === 0);
  }

  get bit(): ShapeSet {
    return KEPT_BITS[this.number] ?? 1n << BigInt(this.number);
  }

  /** Its constraints, capabilities and restrictions. */
  allows(host: Host): boolean {
    return this.group.members.has(host.slot) && (!this.restriction || this.restriction(host));
  }

  countAllowed(): number {
    return this.restriction
      ? [...this.fleet.membersOf(this.group)].filter(this.restriction).length
      : this.group.members.size;
  }

  permits(host: Host): boolean {
    return this.allows(host) && !(this.avoid?.includes(host.id) && this.currentProspects().unavoided);
  }

  /** A held host takes only what will have ended by the time it is needed. */
  fitsNow(host: Host, now: number): boolean {
    if (!host.accepting || !host.stock.fits(this.role, this.need)) return false;
    return (!host.hold || now + this.timeoutMs <= host.hold.until) && this.permits(host);
  }

  /** Whether some host would take it once empty. */
  get possible(): boolean {
    return this.currentProspects().anywhere;
  }

  hasReservation(kind: HostKind): boolean {
    return this.role !== ANY_ROLE && kind.reservedFor.some((role) => mayUse(this.role, role));
  }

  cost(kind: HostKind): number {
    let cost = this.costs[kind.number];
    if (cost === undefined) {
      cost = costOf(kind, this.need, this.hasReservation(kind));
      this.costs[kind.number] = cost;
    }
    return cost;
  }

  /** What one request of this shape takes from a host that it fits. */
  cutFrom(host: Host): Holding {
    const { names } = this.fleet;
    if (this.ports > 0 || this.hasReservation(host.kind)) return host.stock.cut(this.role, this.need, names);
    this.unreserved ??= names.holding([{ role: ANY_ROLE, scalars: this.scalars, ports: [] }]);
    return this.unreserved;
  }

  /** For when a resource gets a position. */
  rereadNeed(): void {
    this.need = this.fleet.names.need(this.scalars, this.ports);
    this.costs = [];
  }

  private currentProspects(): { anywhere: boolean; unavoided: boolean } {
    if (this.prospects.layout === this.fleet.layout) return this.prospects;
    this.prospects = { layout: this.fleet.layout, anywhere: false, unavoided: false };
    for (const host of this.fleet.membersOf(this.group)) {
      if (!host.accepting || !host.whole.fits(this.role, this.need) || !this.allows(host)) continue;
      this.prospects.anywhere = true;
      this.prospects.unavoided = !this.avoid?.includes(host.id);
      if (this.prospects.unavoided) break;
    }
    return this.prospects;
  }
}

function restrictionOf({ only, except = [], exceptAttributes = {} }: Request): ((host: Host) => boolean) | undefined {
  const refusals = Object.entries(exceptAttributes);
  if (!only && except.length + refusals.length === 0) return undefined;
  return (host) =>
    (only?.includes(host.id) ?? true) &&
    !except.includes(host.id) &&
    !refusals.some(([name, values]) => hasOneOf(host.settings, name, values));
}

/** The shapes of all queued requests, and which of them are worth trying. */
export class Shapes {
  /** Those not stuck. When it is empty, a round has nothing to look at. */
  open: ShapeSet = 0n;
  private readonly byKey = new Map<string, Shape>();
  private readonly freeNumbers: number[] = [];
  /** Those that have candidates, be it none. */
  private readonly narrowed = new Set<Shape>();
  private layout = 0;

  constructor(private readonly fleet: Fleet) {}

  get size(): number {
    return this.byKey.size;
  }

  all(): IterableIterator<Shape> {
    return this.byKey.values();
  }

  /** With an `owner`, the shape is shared with no other. */
  acquire(request: Request, role: string, owner: string | undefined): Shape {
    const { scalars, ports, timeoutMs, avoid, only, except, exceptAttributes } = request;
    const group = this.fleet.group(request.constraints ?? {}, request.capabilities ?? []);
    const traits = [role, owner, scalars, ports, timeoutMs, avoid, only, except, exceptAttributes];
    const key = group.key + JSON.stringify(traits);
    let shape = this.byKey.get(key);
    if (!shape) {
      shape = new Shape(this.fleet, key, this.freeNumbers.pop() ?? FIRST_BIT + this.size, group, role, request);
      this.byKey.set(key, shape);
      group.shapes++;
      this.open |= shape.bit;
    }
    shape.requests++;
    return shape;
  }

  release(shape: Shape): void {
    if (--shape.requests > 0) return;
    this.setStuck(shape, true);
    this.byKey.delete(shape.key);
    this.narrowed.delete(shape);
    if (this.size === 0) this.freeNumbers.length = 0;
    else this.freeNumbers.push(shape.number);
    if (--shape.group.shapes === 0) this.fleet.retire(shape.group);
  }

  /** A search of the whole farm has found no room. Until there is plenty again, no other search is needed. */
  foundNoRoom(shape: Shape): void {
    shape.candidates = new HostSet();
    this.narrowed.add(shape);
    this.setStuck(shape, true);
  }

  /** Tries the shapes that lack room against this one host, so the cost is the same on a farm of any size. */
  hostChanged(host: Host, now: number): void {
    for (const shape of this.narrowed) {
      const { candidates } = shape;
      if (shape.fitsNow(host, now)) candidates?.add(host.slot);
      else if (!shape.stuck) candidates?.delete(host.slot);
      else continue;
      this.setStuck(shape, candidates?.size === 0);
      if (candidates && candidates.size > MOST_CANDIDATES) this.widen(shape);
    }
  }

  /** When the last alternative to an avoided host goes, that host becomes usable without having changed. */
  followLayout(): void {
    if (this.layout === this.fleet.layout) return;
    this.layout = this.fleet.layout;
    for (const shape of this.narrowed) if (shape.avoid) this.widen(shape);
  }

  private widen(shape: Shape): void {
    shape.candidates = undefined;
    this.narrowed.delete(shape);
    this.setStuck(shape, false);
  }

  private setStuck(shape: Shape, stuck: boolean): void {
    if (shape.stuck !== stuck) this.open ^= shape.bit;
    shape.stuck = stuck;
  }
}
