import type { Pool, Scalars } from "../protocol/resources.ts";
import { mergePools } from "./pools.ts";

/** Scalars by position, which is far quicker to add and compare than by name. A missing position is 0. */
export type Vector = readonly number[];

export const CPUS = 0;
export const MEM = 1;
/** A count, in needs and in free room only: ports are no part of a share. */
export const PORTS = 3;
export const FIRST_CUSTOM = 4;

export const ZERO: Vector = [0, 0, 0, 0];

export const at = (vector: Vector, position: number): number =>
  position < vector.length ? (vector[position] ?? 0) : 0;

/** Changes `sum` by `sign * b`. */
export function addTo(sum: number[], b: Vector, sign: 1 | -1): number[] {
  for (let i = 0; i < b.length; i++) sum[i] = sign > 0 ? at(sum, i) + at(b, i) : at(sum, i) - at(b, i);
  return sum;
}

export const add = (a: Vector, b: Vector, sign: 1 | -1 = 1): number[] => addTo(a.slice(), b, sign);

/** What both have, as long as `a`. Nothing is below 0. */
export function overlap(a: Vector, b: Vector): number[] {
  const both = a.slice();
  for (let i = 0; i < both.length; i++) both[i] = Math.max(0, Math.min(at(a, i), at(b, i)));
  return both;
}

export function covers(room: Vector, need: Vector): boolean {
  for (let i = 0; i < need.length; i++) {
    const needed = at(need, i);
    if (needed > 0 && needed > at(room, i)) return false;
  }
  return true;
}

const isExhausted = (room: Vector, whole: Vector, position: number): boolean =>
  at(room, position) <= 0 && at(whole, position) > 0;

/** No task can run without CPU or without memory, so room that has run out of either is not offered. */
export function isUsable(room: Vector, whole: Vector): boolean {
  if (at(room, CPUS) > 0 && at(room, MEM) > 0) return true;
  return !isExhausted(room, whole, CPUS) && !isExhausted(room, whole, MEM) && room.some((units) => units > 0);
}

/** Pools, with each as a vector and their sum. */
export interface Holding {
  readonly pools: readonly Pool[];
  readonly parts: readonly Vector[];
  readonly sum: Vector;
}

/** Gives each resource its position. Requests add no names, so no stream of odd requests can lengthen the vectors. */
export class ResourceNames {
  private readonly names = ["cpus", "mem", "disk", "ports"];
  private readonly positions = new Map(this.names.slice(0, PORTS).map((name, position) => [name, position]));

  get size(): number {
    return this.names.length;
  }

  name(position: number): string {
    return this.names[position] ?? "";
  }

  position(name: string): number | undefined {
    return this.positions.get(name);
  }

  register(name: string): number {
    const position = this.positions.get(name) ?? this.names.push(name) - 1;
    this.positions.set(name, position);
    return position;
  }

  holding(unmerged: readonly Pool[]): Holding {
    const pools = mergePools(unmerged);
    const parts = pools.map((pool) => this.vector(pool.scalars));
    return { pools, parts, sum: parts.reduce((sum, part) => add(sum, part), ZERO) };
  }

  /** A need for something that no agent has ever had becomes a need for endless ports, which nothing covers. */
  need(scalars: Scalars, ports: number): Vector {
    const named = Object.entries(scalars).filter(([, units]) => units > 0);
    const known = named.filter(([name]) => this.positions.has(name));
    const need = this.vector(Object.fromEntries(known));
    need[PORTS] = known.length === named.length ? ports : Number.POSITIVE_INFINITY;
    return need;
  }

  scalars(vector: Vector): Scalars {
    const scalars: Record<string, number> = {};
    for (let i = 0; i < vector.length; i++) if (at(vector, i) > 0 && i !== PORTS) scalars[this.name(i)] = at(vector, i);
    return scalars;
  }

  private vector(scalars: Scalars): number[] {
    const vector = ZERO.slice();
    for (const [name, units] of Object.entries(scalars)) {
      const position = this.register(name);
      while (vector.length < position) vector.push(0);
      vector[position] = units;
    }
    return vector;
  }
}
