import { isIP } from "node:net";
import type { Condition, Hello } from "../../protocol/agent-messages.ts";
import type { AgentState } from "../../protocol/agents.ts";
import { formatDuration } from "../../protocol/units.ts";
import type { AgentRow } from "../store/tables.ts";
import type { Link } from "./link.ts";
import { Probation } from "./probation.ts";

/** What an agent last said of itself. It is stored, so that shares can be rebuilt before the agent is back. */
export type Profile = Pick<Hello, "version" | "pools" | "attributes"> & Pick<Condition, "capabilities">;

export const NO_PROFILE: Profile = { version: "", pools: [], attributes: {}, capabilities: [] };

/** An enrolled agent, as the leader knows it. */
export class Member {
  row: AgentRow;
  profile: Profile;
  connection: { readonly link: Link; readonly session: string; unhealthy: string | undefined } | undefined;
  /** Where its last link came from. */
  peer: string | undefined;
  /** Counted in beats rather than read from a clock, so that the master's own stalls and downtime do not add to it. */
  silentMs = 0;
  readonly probation = new Probation();
  /** Wakes the leader at a drain's deadline or at the end of a pause. */
  alarm: NodeJS.Timeout | undefined;

  constructor(row: AgentRow) {
    this.row = row;
    this.profile = JSON.parse(row.profile);
  }

  get name(): string {
    return this.row.name;
  }

  /** Its `address` attribute, if that is an IP address, or else where it connects from. */
  get ip(): string | undefined {
    const { address = "" } = this.profile.attributes;
    return isIP(address) ? address : this.peer?.replace(/^::ffff:/, "");
  }

  /** The message quotes a task only for someone who `sees` its team. */
  standing(
    tasks: number,
    now: number,
    sees?: (team: string) => boolean,
  ): { state: AgentState; message: string | null } {
    if (this.row.standing !== "member") return { state: "lost", message: "It was silent past the agent timeout." };
    if (!this.connection) return { state: "disconnected", message: "Its tasks are kept until the agent timeout." };
    if (this.row.draining && tasks === 0) return { state: "drained", message: "It takes no work until it is resumed." };
    if (this.row.draining) return { state: "draining", message: "It is finishing its tasks and takes no more." };
    if (this.connection.unhealthy !== undefined) return { state: "unhealthy", message: this.connection.unhealthy };
    const aside = this.probation.aside(now);
    if (!aside) return { state: "online", message: null };
    const { until, strikes, last } = aside;
    const why = `${strikes} tasks in a row could not start.${sees?.(last.team) ? ` The last: ${last.message}` : ""}`;
    return { state: "set_aside", message: `It is tried again in ${formatDuration(until - now)}. ${why}` };
  }
}
