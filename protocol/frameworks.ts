import { z } from "zod";
import { filter, PageQuery } from "./builds.ts";
import { Name, object, oneOf, ReportedAmounts, Timestamp } from "./fields.ts";

/* Outside frameworks, as the REST API shows them. */

/** A `disconnected` one keeps its tasks until `removeAt`. Once `removed`, it cannot come back. */
export const FRAMEWORK_STATES = ["connected", "disconnected", "removed"] as const;
export type FrameworkState = (typeof FRAMEWORK_STATES)[number];

export const Framework = z.object({
  id: z.string(),
  clientId: z.string().describe("What its client calls it: `id`, unless the client brought an id of its own"),
  team: z.string(),
  name: z.string(),
  state: z.enum(FRAMEWORK_STATES),
  message: z.string().nullable().describe("Why it was removed"),
  running: z.int().describe("Its tasks that have not ended"),
  held: ReportedAmounts.describe("By those tasks"),
  offers: z.int().describe("The offers that it has yet to answer"),
  createdAt: Timestamp,
  removeAt: Timestamp.nullable().describe("When it is removed, unless it connects again"),
  removedAt: Timestamp.nullable(),
});
export type Framework = z.output<typeof Framework>;

export const FRAMEWORK_TASK_STATES = ["starting", "running", "succeeded", "failed", "killed", "lost"] as const;
export type FrameworkTaskState = (typeof FRAMEWORK_TASK_STATES)[number];

export const FrameworkTask = z.object({
  id: z.string(),
  clientId: z.string().describe("What its framework calls it"),
  framework: z.string(),
  name: z.string(),
  state: z.enum(FRAMEWORK_TASK_STATES),
  reason: z.string().nullable().describe("Why it failed or was lost, in the words used for builds"),
  message: z.string().nullable(),
  exitCode: z.int().nullable(),
  agent: z.string(),
  resources: ReportedAmounts,
  ports: z.array(z.tuple([z.int(), z.int()]).readonly()),
  startedAt: Timestamp,
  finishedAt: Timestamp.nullable(),
});
export type FrameworkTask = z.output<typeof FrameworkTask>;

const next = z.string().nullable().describe("The cursor of the next page");

export const FrameworkPage = z.object({ frameworks: z.array(Framework), next });
export type FrameworkPage = z.output<typeof FrameworkPage>;

export const FrameworkTaskPage = z.object({ tasks: z.array(FrameworkTask), next });
export type FrameworkTaskPage = z.output<typeof FrameworkTaskPage>;

/** `active` is all that have not been removed, or have not ended. */
const activity = (over: string) => filter(oneOf(["active", over]));

export const FrameworkQuery = object({ team: filter(Name), state: activity("removed"), ...PageQuery });
export type FrameworkQuery = z.output<typeof FrameworkQuery>;

export const FrameworkTaskQuery = object({ state: activity("ended"), ...PageQuery });
export type FrameworkTaskQuery = z.output<typeof FrameworkTaskQuery>;
