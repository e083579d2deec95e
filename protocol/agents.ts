import { z } from "zod";
import { PullProgress } from "./agent-messages.ts";
import { Constraints, ImageName } from "./build-spec.ts";
import { Name, object, ReportedAmounts, seconds, Timestamp } from "./fields.ts";
import { LIMITS } from "./limits.ts";

/**
 * Only an `online` agent takes work. A `disconnected` one keeps its tasks until `--agent-timeout` makes it `lost`.
 * A `draining` one is `drained` once its last task has ended. An `unhealthy` one has said so itself, and one that is
 * `set_aside` has been failing the tasks it was given.
 */
export const AGENT_STATES = [
  "online",
  "draining",
  "drained",
  "unhealthy",
  "set_aside",
  "disconnected",
  "lost",
] as const;
export type AgentState = (typeof AGENT_STATES)[number];

const Ports = z.array(z.tuple([z.int(), z.int()]).readonly()).readonly();

export const AgentTask = z.object({
  id: z.string(),
  kind: z.enum(["build", "app", "outside"]),
  team: z.string(),
  owner: z.string().describe("The id of the build, the name of the app, or the id of the outside framework"),
  name: z.string(),
  resources: ReportedAmounts,
  startedAt: Timestamp,
});
export type AgentTask = z.output<typeof AgentTask>;

export const Agent = z.object({
  name: z.string(),
  state: z.enum(AGENT_STATES),
  message: z.string().nullable().describe("Why it takes no work"),
  version: z.string(),
  attributes: z.record(z.string(), z.string()),
  capabilities: z.array(z.string()),
  resources: ReportedAmounts.describe("In all, with what is reserved"),
  used: ReportedAmounts,
  ports: Ports,
  reservations: z.array(z.object({ role: z.string(), resources: ReportedAmounts, ports: Ports })),
  running: z.int(),
  tasks: z.array(AgentTask).describe("Those that the token may see"),
  hold: z
    .object({ team: z.string(), build: z.string().nullable() })
    .nullable()
    .describe("The large build that room is being kept for"),
  drainDeadline: Timestamp.nullable(),
  since: Timestamp.describe("When it last connected or disconnected"),
});
export type Agent = z.output<typeof Agent>;

export const DrainRequest = object({
  deadline: seconds(0, LIMITS.timeoutSeconds)
    .optional()
    .describe("After this long, stop what still runs and requeue it; by default, wait for it"),
});

export const PullRequest = object({
  image: ImageName,
  constraints: Constraints.optional(),
  team: Name.optional().describe("Whose registry credentials to use"),
});
export type PullRequest = z.output<typeof PullRequest>;

/** One line of the answer to `POST /v1/pulls`. Every chosen agent's first line comes at once, and its last is not `pulling`. */
export const PullReport = PullProgress.extend({ agent: z.string() });
export type PullReport = z.output<typeof PullReport>;
