import { z } from "zod";
import { APP_LIMITS, AppSpec, Instances } from "./app-spec.ts";
import { WAITING_REASONS } from "./build-state.ts";
import { LogQuery } from "./builds.ts";
import { integer, Name, object, Timestamp } from "./fields.ts";
import { TaskId } from "./task.ts";

const InstanceNumber = integer(0, APP_LIMITS.instances - 1);

const task = {
  id: z.string(),
  instance: z.int().describe("From 0. A task and the one that replaces it have the same"),
  revision: z.int(),
  agent: z.string(),
  startedAt: Timestamp,
};

export const AppTask = z.object({
  ...task,
  state: z.enum(["starting", "running", "stopping"]).describe("With a health check, starting until it has passed"),
  message: z.string().nullable().describe("What it is waiting for, or why it is being stopped"),
  host: z.string().describe("The agent's attribute address, or else its name"),
  ports: z.array(z.int()).describe("The host's, from PORT0 on"),
});
export type AppTask = z.output<typeof AppTask>;

export const EndedAppTask = z.object({
  ...task,
  state: z.enum(["stopped", "failed"]),
  message: z.string(),
  finishedAt: Timestamp,
});
export type EndedAppTask = z.output<typeof EndedAppTask>;

export const WaitingInstance = z.object({
  instance: z.int(),
  reason: z.enum([...WAITING_REASONS, "backoff", "pinned"]),
  message: z.string(),
});
export type WaitingInstance = z.output<typeof WaitingInstance>;

/**
 * `degraded`: fewer instances are running than were asked for. `halted`: an update was given up because its instances
 * kept failing. `stopped`: it is scaled to 0.
 */
export const APP_STATES = ["running", "degraded", "updating", "halted", "stopped"] as const;
export type AppState = (typeof APP_STATES)[number];

export const App = z.object({
  name: z.string(),
  ...AppSpec.shape,
  state: z.enum(APP_STATES),
  message: z.string().nullable().describe("Why it is not simply running"),
  revision: z.int().describe("Changes with each restart, and each change that needs new tasks"),
  running: z.int().describe("How many instances are up"),
  tasks: z.array(AppTask),
  waiting: z.array(WaitingInstance).describe("Instances that need a new task and have none yet"),
  ended: z.array(EndedAppTask).describe("The latest tasks to end, newest first"),
  pins: z
    .array(z.object({ instance: z.int(), agent: z.string(), directory: z.string() }))
    .describe("Where the persistent directories are, relative to each agent's work directory"),
  createdAt: Timestamp,
  updatedAt: Timestamp,
});
export type App = z.output<typeof App>;

export const AppList = z.object({ apps: z.array(App) });

export const AppQuery = object({ team: Name.optional() });

export const ScaleRequest = object({ instances: Instances });

export const UnpinRequest = object({ instance: InstanceNumber });

export const AppLogQuery = object({
  instance: InstanceNumber.optional().describe("Whose newest task; 0 by default"),
  task: TaskId.optional().describe("Any of the app's tasks, ended or not"),
  ...LogQuery.omit({ attempt: true }).shape,
  follow: LogQuery.shape.follow.describe("Stream until the task has ended"),
});
export type AppLogQuery = z.output<typeof AppLogQuery>;

/** Relative to an agent's work directory. */
export const persistentDirectory = (team: string, key: string): string => `persistent/${team}/${key}`;
