/** The events of Mesos' scheduler.proto, made from the farm's notices. */
import { isIPv4 } from "node:net";
import { mayUse, mergePools } from "../../allocator/index.ts";
import { ANY_ROLE, type Pool, toAmounts } from "../../protocol/resources.ts";
import type { Member } from "../agents/member.ts";
import { HEARTBEAT_MS } from "../frameworks/outside/connection.ts";
import type { NamedOffer, Notice } from "../frameworks/outside/vocabulary.ts";
import { statusOf } from "./task-status.ts";
import { offeredRole, type Terms } from "./terms.ts";

/** The release whose scheduler API this is. Clients choose what to call by it. */
export const MESOS_VERSION = "1.11.0";

/** Nothing listens there, since agents dial out, but Mesos' Address must have a port. */
export const AGENT_PORT = 5051;

export interface MasterAddress {
  readonly id: string;
  readonly hostname: string;
  readonly ip: string;
  readonly port: number;
}

export interface Audience {
  readonly frameworkId: string;
  readonly terms: Terms;
  findAgent(name: string): Member | undefined;
}

export function masterInfo({ id, hostname, ip, port }: MasterAddress) {
  // The old field holds the four bytes in network order, read as a little-endian number.
  const packed = isIPv4(ip) ? Buffer.from(ip.split(".").map(Number)).readUint32LE() : 0;
  return { id, ip: packed, port, hostname, version: MESOS_VERSION, address: { hostname, ip, port } };
}

export const subscribed = (frameworkId: string, master: MasterAddress) => ({
  type: "SUBSCRIBED",
  subscribed: {
    framework_id: { value: frameworkId },
    heartbeat_interval_seconds: HEARTBEAT_MS / 1000,
    master_info: masterInfo(master),
  },
});

export const HEARTBEAT = { type: "HEARTBEAT" };

export const errorEvent = (message: string) => ({ type: "ERROR", error: { message } });

function resourcesOf({ role, scalars, ports }: Pool, { refinedReservations }: Terms): object[] {
  const reservations = role === ANY_ROLE ? [] : [{ type: "STATIC", role }];
  const held = refinedReservations ? { reservations } : { role };
  const range = ports.map(([begin, end]) => ({ begin, end }));
  return [
    ...Object.entries(toAmounts(scalars)).map(([name, value]) => ({
      name,
      type: "SCALAR",
      scalar: { value },
      ...held,
    })),
    ...(range.length > 0 ? [{ name: "ports", type: "RANGES", ranges: { range }, ...held }] : []),
  ];
}

/** The agent's own, and one that tells a framework whether it can launch a container or a bare command there. */
export function attributesOf({ profile }: Member): Record<string, string> {
  const runtimes = ["docker", "process"].filter((runtime) => profile.capabilities.includes(runtime));
  return { ...profile.attributes, "evenkeel.runtimes": runtimes.join() };
}

function toOffer({ id, agent, pools }: NamedOffer, { frameworkId, terms, findAgent }: Audience): object {
  const member = findAgent(agent);
  const role = offeredRole(terms) ?? terms.roles[0] ?? ANY_ROLE;
  const allocation = terms.multiRole ? { allocation_info: { role } } : {};
  // The team may use all that it is offered, and a client would pass over what bears a role that it did not ask for.
  const usable = mergePools(pools.map((pool) => (mayUse(role, pool.role) ? pool : { ...pool, role: ANY_ROLE })));
  const attributes = Object.entries(member ? attributesOf(member) : {});
  return {
    id: { value: id },
    framework_id: { value: frameworkId },
    agent_id: { value: agent },
    hostname: agent,
    url: { scheme: "http", address: { hostname: agent, ip: member?.ip, port: AGENT_PORT }, path: "/" },
    resources: usable.flatMap((pool) => resourcesOf(pool, terms)).map((resource) => ({ ...resource, ...allocation })),
    attributes: attributes.map(([name, value]) => ({ name, type: "TEXT", text: { value } })),
    ...allocation,
  };
}

function toEvent(notice: Exclude<Notice, { kind: "offer" }>, { terms }: Audience): object {
  switch (notice.kind) {
    case "rescinded":
      return { type: "RESCIND", rescind: { offer_id: { value: notice.offer } } };
    case "agent_lost":
      return { type: "FAILURE", failure: { agent_id: { value: notice.agent } } };
    case "heartbeat":
      return HEARTBEAT;
    case "dismissed":
      return errorEvent(notice.message);
    default:
      return { type: "UPDATE", update: { status: statusOf(notice, terms.partitionAware) } };
  }
}

/** The offers come together and last, so that a client chooses among them knowing which of its tasks have ended. */
export function toEvents(notices: readonly Notice[], audience: Audience): object[] {
  const offers = notices.flatMap((notice) => (notice.kind === "offer" ? [toOffer(notice.offer, audience)] : []));
  const others = notices.flatMap((notice) => (notice.kind === "offer" ? [] : [toEvent(notice, audience)]));
  return offers.length > 0 ? [...others, { type: "OFFERS", offers: { offers } }] : others;
}
