import { ANY_ROLE, type Pool, type PortRange } from "../protocol/resources.ts";
import { mayUse } from "./pools.ts";
import { countPorts, mergePorts, subtractPorts } from "./port-ranges.ts";
import {
  add,
  at,
  compareVectors,
  covers,
  type Holding,
  PORTS,
  type ResourceNames,
  type Vector,
  ZERO,
} from "./vector.ts";

/**
 * What one agent has free. It never changes, so it serves as a sort key and for asking "what if these tasks ended?".
 * Figures go below 0 when an agent comes back smaller than the tasks it still runs.
 */
export class Stock {
  private constructor(
    private readonly capacity: Holding,
    /** Whatever it is reserved for. */
    readonly free: Vector,
    /** In step with the capacity's pools, or empty when nothing is reserved and `free` says it all. */
    private readonly freeByPool: readonly Vector[],
    private readonly takenPorts: readonly PortRange[],
  ) {}

  static of(capacity: Holding): Stock {
    const reserves = capacity.pools.some((pool) => pool.role !== ANY_ROLE);
    return new Stock(capacity, capacity.sum, reserves ? capacity.parts : [], []).withTakenPorts([]);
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

  /** `available` as pools, reserved ones first, cut down to `most`. */
  pools(role: string, names: ResourceNames, most: Vector = this.free): Pool[] {
    let left: Vector = this.free.map((units, position) => Math.max(0, Math.min(units, at(most, position))));
    const pools: Pool[] = [];
    for (const [index, pool] of this.capacity.pools.entries()) {
      if (!mayUse(role, pool.role)) continue;
      const free = this.freeByPool[index] ?? this.free;
      const part = left.map((units, position) => Math.max(0, Math.min(units, at(free, position))));
      left = add(left, part, -1);
      pools.push({ role: pool.role, scalars: names.scalars(part), ports: subtractPorts(pool.ports, this.takenPorts) });
    }
    return pools;
  }

  /** Fewest free CPUs first, then least memory. Equal stocks with the same reservations fit the same needs. */
  compare(other: Stock): number {
    let difference = compareVectors(this.free, other.free);
    for (let i = 0; difference === 0 && i < this.freeByPool.length; i++) {
      difference = compareVectors(this.freeByPool[i] ?? ZERO, other.freeByPool[i] ?? ZERO);
    }
    return difference;
  }

  private moved(holding: Holding, sign: 1 | -1): Stock {
    const freeByPool = this.freeByPool.map((free, index) => {
      const role = this.capacity.pools[index]?.role;
      return add(free, holding.parts[holding.pools.findIndex((pool) => pool.role === role)] ?? ZERO, sign);
    });
    const stock = new Stock(this.capacity, add(this.free, holding.sum, sign), freeByPool, this.takenPorts);
    if (holding.pools.every((pool) => pool.ports.length === 0)) return stock;
    const ports = holding.pools.flatMap((pool) => pool.ports);
    return stock.withTakenPorts(sign < 0 ? mergePorts(this.takenPorts, ports) : subtractPorts(this.takenPorts, ports));
  }

  private withTakenPorts(taken: readonly PortRange[]): Stock {
    const counts = this.capacity.pools.map((pool) => countPorts(subtractPorts(pool.ports, taken)));
    const total = counts.reduce((sum, count) => sum + count, 0);
    const freeByPool = this.freeByPool.map((free, index) => free.with(PORTS, counts[index] ?? 0));
    return new Stock(this.capacity, this.free.with(PORTS, total), freeByPool, taken);
  }
}
