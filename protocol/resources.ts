/**
 * Resources come in two units. People, specs and the REST API use *amounts*: 0.5 CPUs, 512 MiB. Everything that adds
 * or compares uses *scalars*, which are integers, so that giving back what was taken leaves exactly 0.
 */

/** CPUs, MiB of `mem` and `disk`, and plain counts of anything else. */
export type Amounts = Readonly<Record<string, number>>;

/** Integers: MiB of `mem` and `disk`, thousandths of everything else. */
export type Scalars = Readonly<Record<string, number>>;

/** Both ends are included. */
export type PortRange = readonly [first: number, last: number];

/** The role of resources that are reserved for nobody, and of teams that name no role. */
export const ANY_ROLE = "*";

/** Resources of one agent that share a reservation. An agent, an offer and a task's holding are each a list of pools. */
export interface Pool {
  readonly role: string;
  readonly scalars: Scalars;
  readonly ports: readonly PortRange[];
}

export const isSize = (resource: string): boolean => resource === "mem" || resource === "disk";

const unitsPerAmount = (resource: string): number => (isSize(resource) ? 1 : 1000);

/** Amounts of 0 are left out: needing none of something is the same as not naming it. */
export function toScalars(amounts: Amounts): Scalars {
  const scalars: Record<string, number> = {};
  for (const [resource, amount] of Object.entries(amounts)) {
    if (amount > 0) scalars[resource] = Math.round(amount * unitsPerAmount(resource));
  }
  return scalars;
}

/** Unlike a need, a limit of 0 says something, and is kept. */
export function toLimit(amounts: Amounts): Scalars {
  return { ...Object.fromEntries(Object.keys(amounts).map((resource) => [resource, 0])), ...toScalars(amounts) };
}

export function toAmounts(scalars: Scalars): Amounts {
  const amounts: Record<string, number> = {};
  for (const [resource, units] of Object.entries(scalars)) amounts[resource] = units / unitsPerAmount(resource);
  return amounts;
}

export function sumScalars(parts: Iterable<Scalars>): Scalars {
  const sum: Record<string, number> = {};
  for (const part of parts) {
    for (const [resource, units] of Object.entries(part)) sum[resource] = (sum[resource] ?? 0) + units;
  }
  return sum;
}

export const totalScalars = (pools: readonly Pool[]): Scalars => sumScalars(pools.map((pool) => pool.scalars));

export function formatMiB(mib: number): string {
  return mib >= 1024 ? `${Number((mib / 1024).toFixed(2))} GiB` : `${mib} MiB`;
}

/** "2 CPUs", "1.5 GiB of memory", "1 gpus". */
export function describeAmount(resource: string, amount: number): string {
  if (resource === "cpus") return `${amount} ${amount === 1 ? "CPU" : "CPUs"}`;
  if (isSize(resource)) return `${formatMiB(amount)} of ${resource === "mem" ? "memory" : "disk"}`;
  return `${amount} ${resource}`;
}

export function describeAmounts(amounts: Amounts): string {
  return Object.entries(amounts)
    .map(([resource, amount]) => describeAmount(resource, amount))
    .join(", ");
}
