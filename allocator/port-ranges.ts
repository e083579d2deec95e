import type { PortRange } from "../protocol/resources.ts";

export type Ports = readonly PortRange[];

export const countPorts = (ports: Ports): number => ports.reduce((sum, [first, last]) => sum + last - first + 1, 0);

/** Every port of the ranges, singly. */
export const listPorts = (ports: Ports): number[] =>
  ports.flatMap(([first, last]) => Array.from({ length: last - first + 1 }, (_, offset) => first + offset));

/** The union, sorted, with ranges that touch joined. */
export function mergePorts(a: Ports, b: Ports): Ports {
  if (a.length + b.length <= 1) return a.length === 1 ? a : b;
  const merged: [number, number][] = [];
  for (const [first, last] of [...a, ...b].sort((x, y) => x[0] - y[0])) {
    const previous = merged.at(-1);
    if (previous && first <= previous[1] + 1) previous[1] = Math.max(previous[1], last);
    else merged.push([first, last]);
  }
  return merged;
}

export function subtractPorts(whole: Ports, part: Ports): Ports {
  let left = whole;
  for (const [from, to] of part) {
    const kept: PortRange[] = [];
    for (const [first, last] of left) {
      if (first < from) kept.push([first, Math.min(last, from - 1)]);
      if (last > to) kept.push([Math.max(first, to + 1), last]);
    }
    left = kept;
  }
  return left;
}

export const intersectPorts = (a: Ports, b: Ports): Ports => subtractPorts(a, subtractPorts(a, b));

export const containsPorts = (whole: Ports, part: Ports): boolean => subtractPorts(part, whole).length === 0;

/** The first `count` ports, or undefined if there are fewer. */
export function firstPorts(ports: Ports, count: number): Ports | undefined {
  const taken: PortRange[] = [];
  let missing = count;
  for (const [first, last] of ports) {
    if (missing === 0) break;
    const length = Math.min(missing, last - first + 1);
    taken.push([first, first + length - 1]);
    missing -= length;
  }
  return missing === 0 ? taken : undefined;
}
