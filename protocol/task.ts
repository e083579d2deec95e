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

export const Port = z.int().min(1).max(65_535);

/** One of the host's ports that a task was given. A process listens on `host` itself; a container has it published. */
export const TaskPort = z.object({ host: Port, container: Port, protocol: z.enum(["tcp", "udp"]).default("tcp") });
export type TaskPort = z.output<typeof TaskPort>;

/** `port` is the `host` of one of the task's ports. */
export const TaskProbe = z.discriminatedUnion("kind", [
  z.object({ kind: z.literal("http"), port: Port, path: z.string() }),
  z.object({ kind: z.literal("tcp"), port: Port }),
  z.object({ kind: z.literal("command"), run: z.string() }),
]);
export type TaskProbe = z.output<typeof TaskProbe>;

export const TaskHealthCheck = z.object({
  probe: TaskProbe,
  intervalMs: z.number(),
  timeoutMs: z.number(),
  /** For so long after the start, failures do not count until the probe has passed once. */
  graceMs: z.number(),
  /** So many in a row make the task unhealthy. */
  failures: z.int(),
});
export type TaskHealthCheck = z.output<typeof TaskHealthCheck>;

/** A file to fetch into the workspace before the task starts. */
export const TaskDownload = z.object({
  url: z.url({ protocol: /^https?$/ }),
  /** In the workspace. By default, the last part of the URL's path. */
  path: z.string().optional(),
  executable: z.boolean(),
  /** If its name is an archive's, also unpack it into the workspace. */
  extract: z.boolean(),
  /** The URL may lead to the agent's own host. */
  local: z.boolean().default(false),
});
export type TaskDownload = z.output<typeof TaskDownload>;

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
  /** For all of its artifacts. The agent leaves out the files that would pass it. */
  artifactLimitBytes: z.int().optional(),
  source: TaskSource.optional(),
  caches: z.array(z.object({ key: z.string(), path: z.string() })).default([]),
  artifacts: z.array(z.string()).default([]),
  reports: z.array(z.string()).default([]),
  services: z.array(TaskService).default([]),
  ports: z.array(TaskPort).default([]),
  health: TaskHealthCheck.optional(),
  /** A directory of the team's that outlives the task, and where the task finds it: see agent/task/persistence.ts. */
  persistent: z.object({ key: z.string().regex(/^[A-Za-z0-9][\w.-]{0,127}$/), path: z.string() }).optional(),
  /** The log never falls silent. `logLimitBytes` then bounds what the agent and the master each keep of its end. */
  rollingLog: z.boolean().default(false),
  /**
   * A container runs this in place of the task's one step, with no shell. Without a `program` it is the image's own
   * ENTRYPOINT, which without `args` is given the image's CMD.
   */
  entrypoint: z.object({ program: z.string().optional(), args: z.array(z.string()) }).optional(),
  /** `image`: a container starts in its image's WORKDIR, if there is one. */
  startIn: z.enum(["workspace", "image"]).default("workspace"),
  network: z.enum(["bridge", "host", "none"]).default("bridge"),
  /** More names for `EVENKEEL_WORKSPACE`. */
  workspaceVariables: z.array(z.string()).default([]),
  downloads: z.array(TaskDownload).default([]),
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

/** The agent only reports it. What to do about an unhealthy task is for the master to say. */
export const Health = z.object({ healthy: z.boolean(), message: Remark });
export type Health = z.output<typeof Health>;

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
  /** Absent until the health check has first passed, or failed often enough. */
  health: Health.optional(),
  /** Set once nothing of the task runs any more, and sent after the last of its `logBytes`. */
  end: z.object({ at: Moment, outcome: Outcome, logBytes: z.int().min(0) }).optional(),
});
export type TaskStatus = z.output<typeof TaskStatus>;
