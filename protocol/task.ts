import { z } from "zod";
import { DockerMode, PullPolicy } from "./build-spec.ts";
import { Name } from "./fields.ts";
import { LIMITS } from "./limits.ts";

/*
 * What the master and an agent say about a task. These schemas drop unknown fields instead of refusing them, so that
 * either side can be upgraded first.
 */

/** A runtime or a Docker mode that an agent offers. */
export const Capability = z.enum(["docker", "process", "shared", "dind"]);
export type Capability = z.output<typeof Capability>;

/** Never reused, and safe as a file name. An attempt's is `<build id>-<attempt>`. */
export const TaskId = z.string().regex(/^[a-z0-9][a-z0-9-]{0,62}$/);

const Variables = z.record(z.string(), z.string());
const Amounts = z.record(z.string(), z.number());

export const RegistryLogin = z.object({
  /** `docker.io`, or a host with an optional port. */
  registry: z.string(),
  username: z.string(),
  password: z.string(),
});
export type RegistryLogin = z.output<typeof RegistryLogin>;

export const TaskSource = z.discriminatedUnion("kind", [
  z.object({
    kind: z.literal("git"),
    url: z.string(),
    ref: z.string().optional(),
    /** 0 is all of the history. */
    depth: z.int(),
    submodules: z.boolean(),
    /** The secret's value. */
    credentials: z.string().optional(),
  }),
  z.object({ kind: z.literal("upload"), id: z.string() }),
]);
export type TaskSource = z.output<typeof TaskSource>;

export const TaskService = z.object({
  name: z.string(),
  image: z.string(),
  env: Variables.default({}),
  run: z.string().optional(),
  ready: z.string().optional(),
  readyTimeoutMs: z.number().default(60_000),
  resources: Amounts.default({}),
});
export type TaskService = z.output<typeof TaskService>;

/** All that an agent needs to run a task. It holds secrets in the clear, so the master never stores or logs it. */
export const TaskSpec = z.object({
  id: TaskId,
  team: Name,
  /** Without one, the task runs as a process. */
  image: z.string().optional(),
  pull: PullPolicy.default("if-missing"),
  steps: z.array(z.object({ name: z.string(), run: z.string() })).min(1),
  /** The agent adds `EVENKEEL_WORKSPACE`. */
  env: Variables.default({}),
  /** Set like `env`, and masked in all that leaves the agent. */
  secrets: Variables.default({}),
  registries: z.array(RegistryLogin).default([]),
  resources: Amounts,
  docker: DockerMode.default("none"),
  dindResources: Amounts.default({}),
  /** Counted from when the agent first hears of the task. Without one, the task may run for ever. */
  timeoutMs: z.number().optional(),
  /** Past this the agent keeps the head and the tail, with a marker between. The log is never longer. */
  logLimitBytes: z.int(),
  source: TaskSource.optional(),
  caches: z.array(z.object({ key: z.string(), path: z.string() })).default([]),
  artifacts: z.array(z.string()).default([]),
  reports: z.array(z.string()).default([]),
  services: z.array(TaskService).default([]),
});
export type TaskSpec = z.output<typeof TaskSpec>;
export type TaskSpecInput = z.input<typeof TaskSpec>;

/** Free text from an agent. Cut and cleaned rather than refused: a task's end must get through whatever it says. */
export const Remark = z.string().overwrite((remark) => remark.slice(0, 4000).replaceAll("\0", ""));

/** Milliseconds since 1970, by the agent's clock. */
const Moment = z.number().min(0).max(8e15);

/**
 * Who is to blame decides what follows. `build`: nothing. `upstream` (a registry or git server is down): a retry.
 * `host`: a retry elsewhere, and the host is set aside if it keeps happening.
 */
export const Fault = z.enum(["build", "upstream", "host"]);
export type Fault = z.output<typeof Fault>;

const failed = { state: z.literal("failed"), message: Remark };

export const Outcome = z.union([
  z.object({ state: z.literal("succeeded") }),
  z.object({ state: z.literal("killed") }),
  z.object({ ...failed, reason: z.literal("exit_code"), exitCode: z.int32() }),
  z.object({ ...failed, reason: z.enum(["out_of_memory", "timed_out"]) }),
  z.object({
    ...failed,
    reason: z.enum(["image_pull_failed", "checkout_failed", "service_failed", "start_failed", "agent_lost"]),
    fault: Fault,
  }),
]);
export type Outcome = z.output<typeof Outcome>;

/** In the order they are passed through; a task skips those it has no use for. */
export const Phase = z.enum(["preparing", "pulling", "checkout", "services", "running", "finishing"]);
export type Phase = z.output<typeof Phase>;

export const StepState = z.enum(["pending", "running", "succeeded", "failed", "cancelled", "skipped"]);

export const StepStatus = z.object({
  name: Remark,
  state: StepState,
  startedAt: Moment.optional(),
  finishedAt: Moment.optional(),
  exitCode: z.int32().optional(),
  /** Where the step's section of the log begins. */
  logOffset: z.int().min(0).optional(),
});
export type StepStatus = z.output<typeof StepStatus>;

export const MOST_TEST_FAILURES = 100;

export const TestSummary = z.object({
  passed: z.int(),
  failed: z.int(),
  skipped: z.int(),
  /** The first of them. */
  failures: z.array(z.object({ suite: Remark, name: Remark, message: Remark })).max(MOST_TEST_FAILURES),
});
export type TestSummary = z.output<typeof TestSummary>;

/** Everything known about a task so far. Each status replaces the one before, so only the latest needs resending. */
export const TaskStatus = z.object({
  /** Rises with every change, also across restarts of the agent. */
  sequence: z.int().min(1),
  timeline: z.array(z.object({ phase: Phase, at: Moment })).max(32),
  steps: z.array(StepStatus).max(LIMITS.steps).default([]),
  commit: z
    .string()
    .regex(/^[0-9a-f]{40,64}$/)
    .optional(),
  tests: TestSummary.optional(),
  /** Set once nothing of the task runs any more, and sent after the last of its `logBytes`. */
  end: z.object({ at: Moment, outcome: Outcome, logBytes: z.int().min(0) }).optional(),
});
export type TaskStatus = z.output<typeof TaskStatus>;
