/** Which of the tasks that a client orders on an offer may be launched. */
import { carve, subtractPools } from "../../../allocator/index.ts";
import { describeAmounts, type Pool, type PortRange, toAmounts, totalScalars } from "../../../protocol/resources.ts";
import type { Permission } from "../../../protocol/teams.ts";
import type { Instructions } from "../../tasks/tasks.ts";
import { type Order, OUTSIDE_LIMITS, type Refusal } from "./vocabulary.ts";

export interface Trust {
  readonly team: string;
  readonly allow: readonly Permission[];
  /** Whom the team asks for a permission. */
  readonly contact: string;
}

export interface Circumstances extends Trust {
  readonly agent: string;
  readonly pools: readonly Pool[];
  /** The agent's. */
  readonly capabilities: readonly string[];
  /** How many more tasks the team may have. */
  readonly room: number;
  isTaken(clientId: string): boolean;
}

export interface Vetted {
  readonly approved: { readonly order: Order; readonly pools: readonly Pool[] }[];
  readonly refused: Refusal[];
}

/** Why the team may not run this. On the host's network a task reaches all that a process there would. */
export function forbidden({ image, network }: Instructions, { team, allow, contact }: Trust): string | undefined {
  if (allow.includes("process") || (image !== undefined && network !== "host")) return undefined;
  const what =
    image === undefined
      ? "run a task without an image, directly on a build host. Name an image"
      : "use a build host's own network. Use a bridge network with port mappings";
  return `Team ${team} may not ${what}, or ask ${contact} to add "process" to the team's allow list.`;
}

function describe(amounts: Pool["scalars"], ports: readonly PortRange[]): string {
  const ranges = ports.slice(0, 10).map(([first, last]) => (first === last ? first : `${first}-${last}`));
  const parts = [describeAmounts(toAmounts(amounts)), ranges.length > 0 ? `ports ${ranges.join(", ")}` : ""];
  return parts.filter(Boolean).join(", ") || "nothing";
}

function flaw(order: Order, { agent, capabilities, room, team, isTaken }: Circumstances): string | undefined {
  const runtime = order.instructions.image === undefined ? "process" : "docker";
  const holds = (port: number) => order.ports.some(([first, last]) => first <= port && port <= last);
  const stray = order.instructions.ports?.find(({ host }) => !holds(host));
  if (isTaken(order.clientId)) return "The framework already has a task with this id.";
  if (order.agent !== agent) return `The task names the agent ${order.agent}, but the offer is of ${agent}.`;
  if (!capabilities.includes(runtime)) return `The task needs the ${runtime} runtime, which ${agent} does not offer.`;
  // A container that asked for none of either would run without a limit, and count toward nobody's share.
  if (!order.scalars.cpus || !order.scalars.mem) return "A task needs at least 0.001 cpus and 1 MiB of mem.";
  if (stray) return `The task maps the host's port ${stray.host}, which is not among its resources.`;
  if (room > 0) return undefined;
  return `Team ${team} has ${OUTSIDE_LIMITS.tasksPerTeam} tasks that run or whose end is not acknowledged, which is the limit.`;
}

/** In order: each task takes from what the approved ones before it have left. */
export function vet(orders: readonly Order[], circumstances: Circumstances): Vetted {
  const { approved, refused }: Vetted = { approved: [], refused: [] };
  const named = new Set<string>();
  const isTaken = (clientId: string) => named.has(clientId) || circumstances.isTaken(clientId);
  let left = circumstances.pools;
  for (const order of orders) {
    const { clientId, agent, scalars, ports } = order;
    const ban = forbidden(order.instructions, circumstances);
    const fault = ban ?? flaw(order, { ...circumstances, isTaken, room: circumstances.room - approved.length });
    const pools = fault ? undefined : carve(left, scalars, ports);
    if (pools) {
      approved.push({ order, pools });
      named.add(clientId);
      left = subtractPools(left, pools);
    } else {
      const free = left.flatMap((pool) => pool.ports);
      const message =
        fault ??
        `The task needs ${describe(scalars, ports)}. The offer has ${describe(totalScalars(left), free)} left.`;
      refused.push({ clientId, agent, cause: ban ? "not_allowed" : "invalid", message });
    }
  }
  return { approved, refused };
}
