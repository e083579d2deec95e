import type { EventEmitter } from "node:events";
import type { BuildState } from "../protocol/build-state.ts";
import type { BuildRow } from "./store/tables.ts";
import type { Task } from "./tasks/task.ts";

/**
 * What has just changed in the leader's memory. Listeners run at once, so whatever they put in the store shares the
 * change's commit. The change is not durable yet: to tell anyone outside, go through `store.whenDurable`.
 */
export type FarmEvents = EventEmitter<{
  /** `previous` is undefined for a new build, and may equal the present state. */
  build: [build: BuildRow, previous: BuildState | undefined];
  task: [task: Task, change: "launched" | "progressed" | "ended"];
  /** It, or one of its tasks, may have changed, or it is gone. */
  app: [name: string];
  /** Its state or profile changed, or it is gone. */
  agent: [name: string];
  /** An outside framework connected, disconnected or was removed. */
  framework: [id: string];
  /** A team, role or label was set or deleted. */
  settings: [];
  /** Just before the team goes, so that what it owned can go in the same commit. */
  teamRemoved: [name: string];
  tokenRevoked: [id: string];
  /** A minute of usage has been rolled up. */
  metered: [];
  round: [milliseconds: number];
}>;
