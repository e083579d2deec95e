import { z } from "zod";
import { AGENT_STATES } from "./agents.ts";
import { ReportedAmounts } from "./fields.ts";

const standing = {
  name: z.string(),
  active: z.boolean().describe("Whether it has work, queued or running"),
  share: z.number().describe("The dominant share, 0 to 1"),
  dominantResource: z.string().nullable(),
  entitlement: z.number().describe("The part of the farm that its weight gives it among the active, 0 to 1"),
  running: z.int(),
  queued: z.int(),
};

export const TeamStanding = z.object(standing);
export type TeamStanding = z.output<typeof TeamStanding>;

export const Overview = z.object({
  agents: z.partialRecord(z.enum(AGENT_STATES), z.int()).describe("How many are in each state"),
  capacity: ReportedAmounts,
  used: ReportedAmounts,
  unmet: ReportedAmounts.describe("What all that is queued needs, together"),
  running: z.int(),
  queued: z.int(),
  teams: z.array(TeamStanding).describe("Those that have work, the largest share first"),
});
export type Overview = z.output<typeof Overview>;

/** A team's token is not told another team's settings: its weight and limit are null, and its frameworks left out. */
export const ShareNode = z.object({
  kind: z.enum(["role", "team", "framework"]),
  depth: z.int().describe("From 0. A node's parent is the nearest before it that is less deep."),
  ...standing,
  weight: z.number().nullable(),
  counter: z.int().describe("Offers since the last reset; it breaks ties between equal shares"),
  held: ReportedAmounts,
  limit: ReportedAmounts.nullable(),
});
export type ShareNode = z.output<typeof ShareNode>;

export const ShareTree = z.object({
  nodes: z.array(ShareNode).describe("Depth first, with siblings in the order they will be served"),
});
export type ShareTree = z.output<typeof ShareTree>;
