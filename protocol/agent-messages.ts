import { z } from "zod";
import { AttributeName, Name, ResourceName, RoleName, text } from "./fields.ts";
import { LIMITS } from "./limits.ts";
import { Port, RegistryLogin, Remark, TaskId, TaskSpec, TaskStatus } from "./task.ts";

/*
 * The agent protocol; docs/agent-protocol.md tells it in order. Text frames are the JSON messages below. Binary frames
 * are log bytes (log-frame.ts).
 */

export const AGENT_PROTOCOL_VERSION = 1;
export const ENROL_PATH = "/v1/agent/enrol";
export const LINK_PATH = "/v1/agent/link";

/** The agent makes its own credential and writes it down first, so that enrolling is safe to repeat. */
export const Enrolment = z.object({ name: Name, credential: z.string().regex(/^[\w-]{32,128}$/) });
export type Enrolment = z.output<typeof Enrolment>;

const Pool = z.object({
  role: RoleName,
  scalars: z
    .record(
      ResourceName,
      z
        .int()
        .min(0)
        .max(LIMITS.amount * 1000),
    )
    .refine((scalars) => Object.keys(scalars).length <= 64, "names more than 64 resources"),
  ports: z.array(z.tuple([Port, Port]).refine(([first, last]) => first <= last, "ends before it begins")).max(64),
});

const Pools = z
  .array(Pool)
  .max(64)
  .refine((pools) => new Set(pools.map((pool) => pool.role)).size === pools.length, "names a role twice")
  .refine((pools) => {
    const ranges = pools.flatMap((pool) => pool.ports).sort(([a], [b]) => a - b);
    return ranges.every(([first], i) => first > (ranges[i - 1]?.[1] ?? 0));
  }, "names a port twice");

/** What can change while an agent runs. */
export const Condition = z.object({
  /** Those that work now: an agent whose engine is down withdraws the three that need it. Unknown ones are ignored. */
  capabilities: z.array(text(32)).max(16),
  /** Why the agent takes no new work. */
  unhealthy: Remark.optional(),
  /** What the host holds that would speed a build up: see warmth.ts. */
  warm: z.array(text(1200)).max(2000).default([]),
});
export type Condition = z.output<typeof Condition>;

export const Hello = z.object({
  type: z.literal("hello"),
  protocol: z.literal(AGENT_PROTOCOL_VERSION),
  version: text(64),
  /** Random for each run of the agent. Tells one that reconnects from a second one on a copied work directory. */
  session: text(64),
  pools: Pools,
  attributes: z
    .record(AttributeName, text(LIMITS.titleLength))
    .refine((attributes) => Object.keys(attributes).length <= 128, "names more than 128 attributes"),
  condition: Condition,
  /** Every task written down whose end the master has not acknowledged. */
  tasks: z.array(TaskId).max(LIMITS.tasksInHello),
});
export type Hello = z.output<typeof Hello>;

export const PullProgress = z.object({
  state: z.enum(["pulling", "pulled", "present", "failed"]),
  message: Remark,
});
export type PullProgress = z.output<typeof PullProgress>;

export const AgentMessage = z.discriminatedUnion("type", [
  Hello,
  z.object({ type: z.literal("condition"), condition: Condition }),
  z.object({ type: z.literal("status"), task: TaskId, status: TaskStatus }),
  z.object({ type: z.literal("pull-progress"), request: text(64), progress: PullProgress }),
]);
export type AgentMessage = z.output<typeof AgentMessage>;

/** An agent ignores a message whose type it does not know. */
export const MasterMessage = z.discriminatedUnion("type", [
  z.object({
    type: z.literal("welcome"),
    protocol: z.int(),
    /** The master pings several times within this. Either end drops a link that has been silent for so long. */
    silenceMs: z.number(),
  }),
  /** The last message on a link. After `name_taken`, `protocol_unsupported` or `agent_removed`, trying again is no use. */
  z.object({ type: z.literal("refused"), code: z.string(), message: z.string() }),
  z.object({ type: z.literal("launch"), task: TaskSpec }),
  /** `reason` is a sentence for the task's log. */
  z.object({ type: z.literal("kill"), task: TaskId, reason: z.string() }),
  /** The task's end is durable, or of no more interest, and the agent may forget it. Other statuses get no answer. */
  z.object({ type: z.literal("status-ack"), task: TaskId, sequence: z.int() }),
  /** The log's first `offset` bytes are durable. It may be more than was sent on this link. */
  z.object({ type: z.literal("log-ack"), task: TaskId, offset: z.int() }),
  z.object({
    type: z.literal("pull"),
    request: z.string(),
    image: z.string(),
    team: z.string().optional(),
    registries: z.array(RegistryLogin).default([]),
  }),
]);
export type MasterMessage = z.output<typeof MasterMessage>;
export type MasterMessageInput = z.input<typeof MasterMessage>;
