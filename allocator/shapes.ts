import { ANY_ROLE, type Scalars } from "../protocol/resources.ts";
import type { Fleet, HostGroup } from "./fleet.ts";
import type { Host } from "./host.ts";
import { carve } from "./pools.ts";
import type { Holding, Vector } from "./vector.ts";
import type { AttributeValues, Request } from "./vocabulary.ts";

/** A set of shapes, one bit each. The two lowest bits stand for frameworks that state no demand. */
export type ShapeSet = bigint;

export const ANYTHING: ShapeSet = 1n;
/** For a framework that has lately left an offer unanswered. */
export const LEFTOVERS: ShapeSet = 2n;
const FIRST_SLOT = 2;
/** A bit takes memory in proportion to its slot, so only low ones are kept. */
const KEPT_BITS = Array.from({ length: 1024 }, (_, slot) => 1n << BigInt(slot));

/** All that decides where a request can run. A long queue has few shapes, and what is true of one request is of all. */
export class Shape {
  need: Vector;
  /** No host had room when it was last tried, and none has gained enough since. */
  stuck = false;
  requests = 0;
  readonly scalars: Scalars;
  readonly ports: number;
  readonly timeoutMs: number;
  readonly avoid: readonly string[];
  private readonly only: readonly string[] | undefined;
  private readonly exceptAttributes: [string, AttributeValues[string]][];
  private unreserved: Holding | undefined;
  private prospects = { layout: -1, anywhere: false, unavoided: false };

  constructor(
    private readonly fleet: Fleet,
    readonly key: string,
    readonly slot: number,
    readonly group: HostGroup,
    readonly role: string,
    private readonly except: readonly string[],
    request: Request,
  ) {
    this.scalars = request.scalars;
    this.ports = request.ports ?? 0;
    this.need = fleet.names.need(this.scalars, this.ports);
    this.timeoutMs = request.timeoutMs ?? Number.POSITIVE_INFINITY;
    this.avoid = request.avoid ?? [];
    this.only = request.only;
    this.exceptAttributes = Object.entries(request.exceptAttributes ?? {});
  }

  get bit(): ShapeSet {
    return KEPT_BITS[this.slot] ?? 1n << BigInt(this.slot);
  }

  /** The hard restrictions. This and the tests below take it that the host is in the shape's group. */
  allows(host: Host): boolean {
    if (this.only?.includes(host.id) === false || this.except.includes(host.id)) return false;
    return this.exceptAttributes.every(([name, refused]) => !refused.some((value) => value === host.attribute(name)));
  }

  readonly permits = (host: Host): boolean =>
    this.allows(host) && !(this.avoid.includes(host.id) && this.currentProspects().unavoided);

  /** A held host takes only what will have ended by the time it is needed. */
  fitsNow(host: Host, now: number): boolean {
    if (!host.accepting || !host.stock.fits(this.role, this.need)) return false;
    return (!host.hold || now + this.timeoutMs <= host.hold.until) && this.permits(host);
  }

  /** Whether some host would take it once empty. */
  get possible(): boolean {
    return this.currentProspects().anywhere;
  }

  /** What one request of this shape takes from a host that it fits. */
  cutFrom(host: Host): Holding {
    const { names } = this.fleet;
    if (this.ports > 0 || host.kind.reservedFor.length > 0) {
      return names.holding(carve(host.stock.pools(this.role, names), this.scalars, this.ports) ?? []);
    }
    this.unreserved ??= names.holding([{ role: ANY_ROLE, scalars: this.scalars, ports: [] }]);
    return this.unreserved;
  }

  private currentProspects(): { anywhere: boolean; unavoided: boolean } {
    if (this.prospects.layout === this.fleet.layout) return this.prospects;
    this.prospects = { layout: this.fleet.layout, anywhere: false, unavoided: false };
    for (const host of this.group.index.hosts()) {
      if (!host.accepting || !host.whole.fits(this.role, this.need) || !this.allows(host)) continue;
      this.prospects.anywhere = true;
      this.prospects.unavoided = !this.avoid.includes(host.id);
      if (this.prospects.unavoided) break;
    }
    return this.prospects;
  }
}

/** The shapes of all queued requests, and which of them are worth trying. */
export class Shapes {
  /** Those not stuck. When it is empty, a round has nothing to look at. */
  open: ShapeSet = 0n;
  private readonly byKey = new Map<string, Shape>();
  private readonly freeSlots: number[] = [];
  private readonly avoiding = new Set<Shape>();
  private layout = 0;

  constructor(private readonly fleet: Fleet) {}

  get size(): number {
    return this.byKey.size;
  }

  all(): IterableIterator<Shape> {
    return this.byKey.values();
  }

  acquire(request: Request, role: string, filtered: readonly string[]): Shape {
    const { scalars, ports, timeoutMs, avoid, only, exceptAttributes } = request;
    const group = this.fleet.group(request.constraints ?? {}, request.capabilities ?? []);
    const except = [...(request.except ?? []), ...filtered];
    const key = group.key + JSON.stringify([role, scalars, ports, timeoutMs, avoid, only, except, exceptAttributes]);
    let shape = this.byKey.get(key);
    if (!shape) {
      const slot = this.freeSlots.pop() ?? FIRST_SLOT + this.byKey.size;
      shape = new Shape(this.fleet, key, slot, group, role, except, request);
      this.byKey.set(key, shape);
      group.shapes.push(shape);
      if (shape.avoid.length > 0) this.avoiding.add(shape);
      this.open |= shape.bit;
    }
    shape.requests++;
    return shape;
  }

  release(shape: Shape): void {
    if (--shape.requests > 0) return;
    this.markStuck(shape);
    this.byKey.delete(shape.key);
    this.avoiding.delete(shape);
    if (this.byKey.size === 0) this.freeSlots.length = 0;
    else this.freeSlots.push(shape.slot);
    const { shapes } = shape.group;
    shapes.splice(shapes.indexOf(shape), 1);
    if (shapes.length === 0) this.fleet.retire(shape.group);
  }

  markStuck(shape: Shape): void {
    if (!shape.stuck) this.open ^= shape.bit;
    shape.stuck = true;
  }

  /** Only the host that gained room is looked at, so the cost is the same on a farm of any size. */
  reopenFor(host: Host, now: number): void {
    for (const group of host.groups) {
      for (const shape of group.shapes) if (shape.stuck && shape.fitsNow(host, now)) this.reopen(shape);
    }
  }

  /** When the last alternative to an avoided host goes, that host becomes usable without having changed. */
  reopenAvoiding(): void {
    if (this.layout === this.fleet.layout) return;
    this.layout = this.fleet.layout;
    for (const shape of this.avoiding) this.reopen(shape);
  }

  /** For when a resource gets a position. */
  rereadNeeds(): void {
    for (const shape of this.byKey.values()) shape.need = this.fleet.names.need(shape.scalars, shape.ports);
  }

  private reopen(shape: Shape): void {
    shape.stuck = false;
    this.open |= shape.bit;
  }
}
