import type Docker from "dockerode";
import type { Amounts } from "../../../protocol/resources.ts";
import type { TaskContext } from "../../task/stage.ts";

/** What a task's container is to be made with. Attachments add to it. */
export interface ContainerPlan {
  /** For the steps. The task's own variables win over these. */
  readonly env: Record<string, string>;
  /** Shell commands that the container runs before the steps, which inherit what they export. */
  readonly prelude: string[];
  readonly mounts: Docker.MountSettings[];
  /** What is left for the steps of the task's resources. */
  resources: Amounts;
  /** Laid over the rest of the container's host configuration. */
  readonly hostConfig: Docker.HostConfig;
  /** Run, in order, between the container's creation and its start. */
  readonly beforeStart: ((container: Docker.Container) => Promise<void>)[];
}

/**
 * Something that a task's container needs beside it. Every attachment is called for every task, in order, and for
 * `cleanUp` in reverse, after the container has gone. One that dies under the steps calls `task.fail`.
 */
export interface Attachment {
  setUp(task: TaskContext, plan: ContainerPlan): Promise<void>;
  /** Called instead of `setUp` when a restarted agent finds the container running. */
  adopt?(task: TaskContext): Promise<void>;
  /** Called when the steps have failed, in time to call `task.fail` with a better reason than their exit code. */
  afterFailure?(task: TaskContext): Promise<void>;
  /** Always called, also when `setUp` never was, and perhaps more than once. */
  cleanUp(task: TaskContext): Promise<void>;
}
