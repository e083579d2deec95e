import { ANY_ROLE, type Pool, type PortRange } from "../protocol/resources.ts";
import { mayUse } from "./pools.ts";
import { countPorts, firstPorts, intersectPorts, mergePorts, subtractPorts } from "./port-ranges.ts";
import { add, at, covers, type Holding, PORTS, type ResourceNames, type Vector, ZERO } from "./vector.ts";

type Ports = readonly PortRange[];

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
  return capacity.pools.reduce((hadTurn, pool) => {
    const free = subtractPorts(pool.ports, taken);
    const ofPool = intersectPorts(pool.ports, ports);
    // An offer of all that is free says nothing about which ports will be used.
    if (free.length === 0 || ofPool.length === 0) return hadTurn;
    const roundIsOver = subtractPorts(free, hadTurn).length === 0;
    return mergePorts(roundIsOver ? subtractPorts(hadTurn, pool.ports) : hadTurn, ofPool);
  }, before);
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
    return new Stock(capacity, free, freeByPool, [], []);
  }

  take(holding: Holding): Stock {
    return this.moved(holding, -1);
  }

  giveBack(holding: Holding): Stock {
    return this.moved(holding, 1);
  }

  fits(role: string, need: Vector): boolean {
    return covers(this.free, need) && (this.freeByPool.length === 0 || covers(this.available(role), need));
  }

  /** The part of `free` that `role` may use. */
  available(role: string): Vector {
    if (this.freeByPool.length === 0) return this.free;
    return this.free.map((units, position) => {
      let usable = 0;
      for (const [index, pool] of this.capacity.pools.entries()) {
        if (mayUse(role, pool.role)) usable += Math.max(0, at(this.freeByPool[index] ?? ZERO, position));
      }
      return Math.min(units, usable);
    });
  }

  /** As much of `available` as there is up to `most`, reserved resources first. */
  cut(role: string, most: Vector, names: ResourceNames): Holding {
    const pools: Pool[] = [];
    const parts: Vector[] = [];
    let sum = ZERO;
    let left: Vector = this.free.map((units, position) => Math.min(units, at(most, position)));
    for (const [index, pool] of this.capacity.pools.entries()) {
      if (!mayUse(role, pool.role)) continue;
      const free = this.freeByPool[index] ?? this.free;
      const part = left.map((units, position) => Math.max(0, Math.min(units, at(free, position))));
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
    if (count === 0) return [];
    const free = subtractPorts(pool.ports, this.takenPorts);
    const inTurn = [...subtractPorts(free, this.hadTurn), ...intersectPorts(free, this.hadTurn)];
    return mergePorts(firstPorts(inTurn, count) ?? [], []);
  }

  private moved(holding: Holding, sign: 1 | -1): Stock {
    const { capacity } = this;
    const free = add(this.free, holding.sum, sign);
    const freeByPool =
      this.freeByPool.length === 0
        ? UNDIVIDED
        : capacity.pools.map(({ role }, index) => {
            const part = holding.parts[holding.pools.findIndex((pool) => pool.role === role)];
            return add(this.freeByPool[index] ?? ZERO, part ?? ZERO, sign);
          });
    let { takenPorts: taken, hadTurn } = this;
    for (const { ports } of holding.pools) {
      if (ports.length === 0) continue;
      taken = sign < 0 ? mergePorts(taken, ports) : subtractPorts(taken, ports);
      if (sign < 0) hadTurn = passTurn(capacity, hadTurn, ports, taken);
    }
    if (taken !== this.takenPorts) countFreePorts(capacity, taken, free, freeByPool);
    return new Stock(capacity, free, freeByPool, taken, hadTurn);
  }
}
