import { ANY_ROLE, type Pool } from "../protocol/resources.ts";
import { mayUse } from "./pools.ts";
import { countPorts, firstPorts, intersectPorts, mergePorts, type Ports, subtractPorts } from "./port-ranges.ts";
import { add, at, covers, type Holding, overlap, PORTS, type ResourceNames, type Vector, ZERO } from "./vector.ts";

const NO_PORTS: Ports = [];
const UNDIVIDED: readonly number[][] = [];

/** Ports are counted afresh, not added up: a task may hold some that its agent no longer has. */
function countFreePorts(capacity: Holding, taken: Ports, free: number[], byPool: readonly number[][]): void {
  free[PORTS] = 0;
  for (const [index, pool] of capacity.pools.entries()) {
    const count = countPorts(subtractPorts(pool.ports, taken));
    const ofPool = byPool[index];
    if (ofPool) ofPool[PORTS] = count;
    free[PORTS] += count;
  }
}

/**
 * Ports are handed out in turn, because something outside the farm may be listening on one, and a task that failed for
 * that must not get the same again. Gives the ports that have had their turn, once `ports` have joined `taken`.
 */
function passTurn(capacity: Holding, before: Ports, ports: Ports, taken: Ports): Ports {
  let hadTurn = before;
  for (const pool of capacity.pools) {
    const free = subtractPorts(pool.ports, taken);
    // An offer of all that is free says nothing about which ports will be used.
    const ofPool = free.length === 0 ? NO_PORTS : intersectPorts(pool.ports, ports);
    if (ofPool.length === 0) continue;
    const roundIsOver = subtractPorts(free, hadTurn).length === 0;
    hadTurn = mergePorts(roundIsOver ? subtractPorts(hadTurn, pool.ports) : hadTurn, ofPool);
  }
  return hadTurn;
}

/**
 * What one agent has free. It never changes, so it serves for asking "what if these tasks ended?".
 * Figures go below 0 when an agent comes back smaller than the tasks it still runs.
 */
export class Stock {
  private constructor(
    private readonly capacity: Holding,
    /** Whatever it is reserved for. */
    readonly free: Vector,
    /** In step with the capacity's pools, or empty when nothing is reserved and `free` says it all. */
    private readonly freeByPool: readonly Vector[],
    private readonly takenPorts: Ports,
    private readonly hadTurn: Ports,
  ) {}

  static of(capacity: Holding): Stock {
    const reserves = capacity.pools.some((pool) => pool.role !== ANY_ROLE);
    const free = capacity.sum.slice();
    const freeByPool = reserves ? capacity.parts.map((part) => part.slice()) : UNDIVIDED;
    countFreePorts(capacity, [], free, freeByPool);
    return new Stock(capacity, free, freeByPool, NO_PORTS, NO_PORTS);
  }

  take(holding: Holding): Stock {
    return this.moved(holding, -1);
  }

  giveBack(holding: Holding): Stock {
    return this.moved(holding, 1);
  }

  /** As it would be once these tasks or offers had ended. */
  after(claims: readonly { readonly holding: Holding }[]): Stock {
    return claims.reduce((stock: Stock, { holding }) => stock.giveBack(holding), this);
  }

  fits(role: string, need: Vector): boolean {
    if (this.freeByPool.length === 0) return covers(this.free, need);
    for (let position = 0; position < need.length; position++) {
      const needed = at(need, position);
      if (needed > 0 && needed > this.availableOf(role, position)) return false;
    }
    return true;
  }

  /** The part of `free` that `role` may use. */
  available(role: string): Vector {
    if (this.freeByPool.length === 0) return this.free;
    const available = this.free.slice();
    for (let position = 0; position < available.length; position++)
      available[position] = this.availableOf(role, position);
    return available;
  }

  availableOf(role: string, position: number): number {
    if (this.freeByPool.length === 0) return at(this.free, position);
    let usable = 0;
    let index = 0;
    for (const pool of this.capacity.pools) {
      const free = this.freeByPool[index++] ?? ZERO;
      if (mayUse(role, pool.role)) usable += Math.max(0, at(free, position));
    }
    return Math.min(at(this.free, position), usable);
  }

  /** As much of `available` as there is up to `most`, reserved resources first. */
  cut(role: string, most: Vector, names: ResourceNames): Holding {
    const pools: Pool[] = [];
    const parts: Vector[] = [];
    let sum = ZERO;
    let left: Vector = overlap(this.free, most);
    for (const [index, pool] of this.capacity.pools.entries()) {
      if (!mayUse(role, pool.role)) continue;
      const part = overlap(left, this.freeByPool[index] ?? this.free);
      if (part.every((units) => units === 0)) continue;
      left = add(left, part, -1);
      const ports = this.nextPorts(pool, at(part, PORTS));
      part[PORTS] = 0;
      pools.push({ role: pool.role, scalars: names.scalars(part), ports });
      parts.push(part);
      sum = add(sum, part);
    }
    return { pools, parts, sum };
  }

  private nextPorts(pool: Pool, count: number): Ports {
    if (count === 0) return NO_PORTS;
    const free = subtractPorts(pool.ports, this.takenPorts);
    if (count === countPorts(free)) return free;
    const inTurn = [...subtractPorts(free, this.hadTurn), ...intersectPorts(free, this.hadTurn)];
    return mergePorts(firstPorts(inTurn, count) ?? [], []);
  }

  private moved(holding: Holding, sign: 1 | -1): Stock {
    const { capacity } = this;
    const free = add(this.free, holding.sum, sign);
    const freeByPool = this.freeByPool.length === 0 ? UNDIVIDED : this.movedByPool(holding, sign);
    let { takenPorts: taken, hadTurn } = this;
    for (const { ports } of holding.pools) {
      if (ports.length === 0) continue;
      taken = sign < 0 ? mergePorts(taken, ports) : subtractPorts(taken, ports);
      if (sign < 0) hadTurn = passTurn(capacity, hadTurn, ports, taken);
    }
    if (taken !== this.takenPorts) countFreePorts(capacity, taken, free, freeByPool);
    return new Stock(capacity, free, freeByPool, taken, hadTurn);
  }

  private movedByPool({ pools, parts }: Holding, sign: 1 | -1): number[][] {
    return this.capacity.pools.map(({ role }, index) => {
      const part = parts[pools.findIndex((pool) => pool.role === role)];
      return add(this.freeByPool[index] ?? ZERO, part ?? ZERO, sign);
    });
  }
}
