import { z } from "zod";
import { BuildSpec } from "./build-spec.ts";
import { BUILD_STATES, FAILURE_REASONS, WAITING_REASONS } from "./build-state.ts";
import { integer, Name, object, oneOf, ReportedAmounts, Switch, seconds, Timestamp, text } from "./fields.ts";
import { LIMITS } from "./limits.ts";
import { Phase, StepState, TestSummary } from "./task.ts";

export const Waiting = z.object({ reason: z.enum(WAITING_REASONS), message: z.string() });
export type Waiting = z.output<typeof Waiting>;

const ending = {
  reason: z.enum(FAILURE_REASONS).nullable(),
  message: z.string().nullable().describe("The outcome in words"),
  exitCode: z.int().nullable(),
};

export const Build = z.object({
  id: z.string().describe("Ids sort in the order of submission"),
  team: z.string(),
  name: z.string(),
  state: z.enum(BUILD_STATES),
  ...ending,
  agent: z.string().nullable(),
  attempt: z.int().describe("From 1; while queued, the attempt that comes next"),
  resources: ReportedAmounts,
  priority: z.int(),
  commit: z.string().nullable().describe("The commit that was checked out"),
  retryOf: z.string().nullable().describe("The build that this one repeats"),
  cancelRequested: z.boolean(),
  submittedAt: Timestamp,
  startedAt: Timestamp.nullable().describe("When the latest attempt was given to an agent"),
  finishedAt: Timestamp.nullable(),
  waiting: Waiting.optional().describe("While queued"),
});
export type Build = z.output<typeof Build>;

export const Step = z.object({
  name: z.string(),
  state: StepState,
  exitCode: z.int().nullable(),
  startedAt: Timestamp.nullable(),
  finishedAt: Timestamp.nullable(),
  durationMs: z.number().nullable(),
  logOffset: z.int().nullable().describe("Where the step's section of the log begins"),
});
export type Step = z.output<typeof Step>;

export const Attempt = z.object({
  attempt: z.int(),
  agent: z.string(),
  state: z.enum(["starting", "running", "succeeded", "failed", "cancelled", "preempted"]),
  ...ending,
  startedAt: Timestamp,
  finishedAt: Timestamp.nullable(),
  timeline: z.array(z.object({ phase: Phase, at: Timestamp })),
  steps: z.array(Step),
});
export type Attempt = z.output<typeof Attempt>;

/** One build, as `GET /v1/builds/:id` gives it. `steps` and `tests` are those of the latest attempt. */
export const BuildDetail = Build.extend({
  spec: BuildSpec,
  attempts: z.array(Attempt),
  steps: z.array(Step),
  tests: TestSummary.nullable(),
});
export type BuildDetail = z.output<typeof BuildDetail>;

export const BuildPage = z.object({
  builds: z.array(Build),
  next: z.string().nullable().describe("The cursor of the next page"),
});
export type BuildPage = z.output<typeof BuildPage>;

/** A form sends a filter that was left blank as an empty value. */
export const filter = <Schema extends z.ZodType>(schema: Schema) =>
  z.preprocess((value) => (value === "" ? undefined : value), schema.optional()).optional();

export const PageQuery = {
  limit: filter(integer(1, LIMITS.pageSize)).describe("50 by default"),
  cursor: filter(z.string().regex(/^[0-9a-z]{10}$/, "is not a cursor. Pass the `next` of the page before.")),
};

export const BuildQuery = object({
  team: filter(Name),
  state: filter(oneOf(BUILD_STATES)),
  name: filter(text(LIMITS.titleLength)).describe("A part of the name, in any case"),
  ...PageQuery,
});
export type BuildQuery = z.output<typeof BuildQuery>;

export const WaitQuery = object({ wait: seconds(0, LIMITS.waitSeconds).optional() });

export const LogQuery = object({
  attempt: integer(1, 1_000_000).optional().describe("The latest by default"),
  offset: integer(0, Number.MAX_SAFE_INTEGER).optional(),
  tail: integer(0, Number.MAX_SAFE_INTEGER).optional().describe("Start this many bytes before the end"),
  limit: integer(0, Number.MAX_SAFE_INTEGER).optional().describe("The most bytes to send"),
  follow: Switch.optional().describe("Wait for the attempt to start, and stream until it has ended"),
});
export type LogQuery = z.output<typeof LogQuery>;
