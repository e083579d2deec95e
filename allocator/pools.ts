/** Arithmetic on lists of pools: what a framework needs to cut tasks out of an offer. */
import { ANY_ROLE, type Pool, type PortRange, type Scalars } from "../protocol/resources.ts";
import { containsPorts, firstPorts, intersectPorts, mergePorts, subtractPorts } from "./port-ranges.ts";

/** Whether a team in `role` may use resources reserved for `reservedFor`. */
export const mayUse = (role: string, reservedFor: string): boolean =>
  reservedFor === ANY_ROLE ||
  role === reservedFor ||
  (role[reservedFor.length] === "/" && role.startsWith(reservedFor));

const depth = (role: string): number => (role === ANY_ROLE ? 0 : role.split("/").length);

const unitsOf = (scalars: Scalars, resource: string): number =>
  Object.hasOwn(scalars, resource) ? (scalars[resource] ?? 0) : 0;

const isEmpty = (pool: Pool): boolean => pool.ports.length === 0 && Object.keys(pool.scalars).length === 0;

/** One pool a role, the most narrowly reserved first, which is the order they are used in. */
export function mergePools(pools: readonly Pool[]): Pool[] {
  const byRole = new Map<string, { scalars: Map<string, number>; ports: readonly PortRange[] }>();
  for (const pool of pools) {
    const sum = byRole.get(pool.role) ?? { scalars: new Map<string, number>(), ports: [] };
    for (const [resource, units] of Object.entries(pool.scalars)) {
      if (units > 0) sum.scalars.set(resource, (sum.scalars.get(resource) ?? 0) + units);
    }
    sum.ports = mergePorts(sum.ports, pool.ports);
    byRole.set(pool.role, sum);
  }
  return [...byRole]
    .map(([role, { scalars, ports }]) => ({ role, scalars: Object.fromEntries(scalars), ports }))
    .filter((pool) => !isEmpty(pool))
    .sort((a, b) => depth(b.role) - depth(a.role));
}

/** What is left of `whole` without `part`, role by role. Nothing goes below 0. */
export function subtractPools(whole: readonly Pool[], part: readonly Pool[]): Pool[] {
  const parts = mergePools(part);
  const left = mergePools(whole).map((pool) => {
    const taken = parts.find(({ role }) => role === pool.role);
    if (!taken) return pool;
    const scalars = Object.entries(pool.scalars)
      .map(([resource, units]): [string, number] => [resource, units - unitsOf(taken.scalars, resource)])
      .filter(([, units]) => units > 0);
    return { role: pool.role, scalars: Object.fromEntries(scalars), ports: subtractPorts(pool.ports, taken.ports) };
  });
  return left.filter((pool) => !isEmpty(pool));
}

export const containsPools = (whole: readonly Pool[], part: readonly Pool[]): boolean =>
  subtractPools(part, whole).length === 0;

/**
 * Takes scalars and ports (a count, or particular ones) out of `pools`, reserved resources first.
 * Undefined if they are not all there.
 */
export function carve(
  pools: readonly Pool[],
  scalars: Scalars,
  ports: number | readonly PortRange[] = 0,
): Pool[] | undefined {
  const sources = mergePools(pools);
  const allPorts = sources.flatMap((pool) => pool.ports);
  const wantedPorts = typeof ports === "number" ? firstPorts(allPorts, ports) : mergePorts(ports, []);
  if (!wantedPorts || !containsPorts(allPorts, wantedPorts)) return undefined;

  const missing = new Map(Object.entries(scalars));
  const taken = sources.map((pool) => {
    const part = [...missing].map(([resource, units]): [string, number] => {
      const share = Math.min(units, unitsOf(pool.scalars, resource));
      missing.set(resource, units - share);
      return [resource, share];
    });
    return { role: pool.role, scalars: Object.fromEntries(part), ports: intersectPorts(pool.ports, wantedPorts) };
  });
  return [...missing.values()].some((units) => units > 0) ? undefined : mergePools(taken);
}
