import { randomInt } from "node:crypto";
import { networkInterfaces } from "node:os";

/*
 * An engine's default address pool holds only 30 networks, so builds' networks name their own subnets instead. Nothing
 * is kept about them: the engine's list of networks is the record, and the engine refuses an overlap.
 */

const SUBNET_PREFIX = 25;
const SUBNET_SIZE = 2 ** (32 - SUBNET_PREFIX);
const RACES = 8;

export const MTU_OPTION = "com.docker.network.driver.mtu";

interface Range {
  readonly first: number;
  readonly size: number;
}

function parseCidr(cidr: string): Range | undefined {
  const match = /^(\d+)\.(\d+)\.(\d+)\.(\d+)\/(\d+)$/.exec(cidr);
  if (!match) return undefined;
  const octets = match.slice(1, 5).map(Number);
  const prefix = Number(match[5]);
  if (prefix > 32 || octets.some((octet) => octet > 255)) return undefined;
  const size = 2 ** (32 - prefix);
  const address = octets.reduce((sum, octet) => sum * 256 + octet);
  return { first: address - (address % size), size };
}

/** Every subnet of `pool` that overlaps none of `taken`. */
export function freeSubnets(pool: string, taken: readonly string[]): string[] {
  const whole = parseCidr(pool);
  if (!whole) return [];
  const used = taken.flatMap((cidr) => parseCidr(cidr) ?? []);
  const free: string[] = [];
  for (let first = whole.first; first + SUBNET_SIZE <= whole.first + whole.size; first += SUBNET_SIZE) {
    if (used.some((range) => range.first < first + SUBNET_SIZE && first < range.first + range.size)) continue;
    free.push(`${[24, 16, 8, 0].map((shift) => (first >>> shift) & 255).join(".")}/${SUBNET_PREFIX}`);
  }
  return free;
}

export interface NetworkListing {
  readonly IPAM?: { readonly Config?: readonly { readonly Subnet?: string }[] | null };
}

/** Calls `create` with a free subnet, and again with another if someone else took that one first. */
export async function withFreeSubnet<Result>(
  pool: string,
  listNetworks: () => Promise<readonly NetworkListing[]>,
  create: (subnet: string) => Promise<Result>,
): Promise<Result> {
  for (let race = 1; ; race++) {
    const ofEngine = (await listNetworks()).flatMap(({ IPAM }) => IPAM?.Config ?? []).map(({ Subnet }) => Subnet);
    const ofHost = Object.values(networkInterfaces()).flatMap((addresses) => addresses?.map(({ cidr }) => cidr));
    const free = freeSubnets(
      pool,
      [...ofEngine, ...ofHost].filter((cidr) => typeof cidr === "string"),
    );
    const subnet = free[randomInt(Math.max(free.length, 1))];
    if (subnet === undefined) throw new Error(`no subnet of ${pool} is free: give the agent another --network-pool`);
    try {
      return await create(subnet);
    } catch (error) {
      if (race === RACES || !/overlap/i.test(String(error))) throw error;
    }
  }
}
