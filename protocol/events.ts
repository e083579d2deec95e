import type { z } from "zod";
import type { AgentState } from "./agents.ts";
import type { Build } from "./builds.ts";
import { Name, object, Switch, text } from "./fields.ts";

export const EventQuery = object({
  team: Name.optional().describe("Leave out the builds of other teams"),
  after: text(64).optional().describe("The id of the last event seen, like the Last-Event-ID header"),
  digest: Switch.optional().describe("In place of each event, send one `changes` event a few times a second"),
});
export type EventQuery = z.output<typeof EventQuery>;

/** The data of each event of `GET /v1/events`, by the event's name. A client may meet names that are newer than it is. */
export interface EventData {
  /** The first event of a stream. */
  ready: { readonly heartbeatSeconds: number };
  heartbeat: Record<string, never>;
  /** Events were missed. Read again whatever is kept from earlier ones. */
  reset: Record<string, never>;
  build: Build;
  agent: { readonly name: string; readonly state: AgentState | "removed" };
  /** A team, role or label was set or deleted. */
  settings: Record<string, never>;
  changes: Changes;
}

/** Says that something changed, if only the farm's totals, and names what the token may see of it. */
export interface Changes {
  /** Ids, or null if there were too many to list. */
  readonly builds: readonly string[] | null;
  readonly agents: boolean;
  readonly settings: boolean;
}
