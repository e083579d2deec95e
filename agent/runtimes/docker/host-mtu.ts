import { readFile } from "node:fs/promises";

export const ETHERNET_MTU = 1500;

/** The smallest MTU among the interfaces that carry a default route. Larger packets vanish on many cloud networks. */
export async function hostMtu(): Promise<number> {
  // A system that lacks one of these files says nothing against Ethernet's.
  const read = (path: string) => readFile(path, "utf8").catch(() => "");
  const routes = (await read("/proc/net/route")).split("\n").map((line) => line.split(/\s+/));
  const names = routes.filter((route) => route[1] === "00000000" && route[7] === "00000000").map(([name]) => name);
  // /proc follows the process into a network namespace, and /sys does not; but /proc has the figure only with IPv6.
  const mtuOf = async (name?: string) =>
    Number((await read(`/proc/sys/net/ipv6/conf/${name}/mtu`)) || (await read(`/sys/class/net/${name}/mtu`)));
  return Math.min(ETHERNET_MTU, ...(await Promise.all(names.map(mtuOf))).filter((mtu) => mtu > 0));
}
