import { readFile, statfs } from "node:fs/promises";
import { availableParallelism, totalmem } from "node:os";
import { ANY_ROLE, type Pool, type PortRange, type Scalars, toScalars } from "../../protocol/resources.ts";
import { MiB } from "../../protocol/units.ts";

const DEFAULT_PORTS: PortRange = [31_000, 32_000];

/** What the host can give to tasks. As in Mesos, some memory and disk is left for the system. */
export async function detectResources(workDir: string): Promise<Scalars> {
  const memory = Math.min(totalmem(), process.constrainedMemory() || Number.POSITIVE_INFINITY) / MiB;
  const { bavail, bsize } = await statfs(workDir);
  const less = (total: number, kept: number) => Math.floor(Math.max(total / 2, total - kept));
  return toScalars({ cpus: availableParallelism(), mem: less(memory, 1024), disk: less((bavail * bsize) / MiB, 5120) });
}

/** Adds, unreserved, what was detected and no pool names. */
export function completePools(given: readonly Pool[], detected: Scalars): Pool[] {
  const unnamed = Object.entries(detected).filter(([name]) => !given.some((pool) => name in pool.scalars));
  const shared = given.find((pool) => pool.role === ANY_ROLE);
  const scalars = { ...Object.fromEntries(unnamed), ...shared?.scalars };
  const ports = given.some((pool) => pool.ports.length > 0) ? (shared?.ports ?? []) : [DEFAULT_PORTS];
  return [{ role: ANY_ROLE, scalars, ports }, ...given.filter((pool) => pool !== shared)];
}

/** Differs after each restart of the host. Empty where the system does not tell. */
export const bootId = (): Promise<string> =>
  readFile("/proc/sys/kernel/random/boot_id", "utf8").then(
    (id) => id.trim(),
    () => "",
  );
