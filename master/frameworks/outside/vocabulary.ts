/** What a scheduler outside the master asks for and is told, whatever protocol it speaks. */
import type { Pool, PortRange, Scalars } from "../../../protocol/resources.ts";
import type { Task } from "../../tasks/task.ts";
import type { Instructions } from "../../tasks/tasks.ts";

/** docs/frameworks.md lists them. */
export const OUTSIDE_LIMITS = {
  frameworksPerTeam: 32,
  /** Those that run, and those whose end has not been acknowledged. */
  tasksPerTeam: 10_000,
  /** A client with this many notices waiting to be read may not ask for more. */
  unreadNotices: 10_000,
} as const;

/** What a client says of itself each time that it connects. */
export interface Profile {
  readonly name: string;
  /** How long its tasks outlive its connection. */
  readonly failoverMs: number;
}

/** A task that a client wants launched. */
export interface Order {
  readonly clientId: string;
  readonly name: string;
  readonly agent: string;
  readonly scalars: Scalars;
  readonly ports: readonly PortRange[];
  readonly timeoutMs: number | null;
  readonly instructions: Instructions;
}

/** Why a task was not launched. */
export interface Refusal {
  readonly clientId: string;
  readonly agent: string | undefined;
  readonly cause: "invalid" | "not_allowed" | "stale_offer";
  readonly message: string;
}

/** The moments of a task's life that its client must acknowledge. */
export type Milestone = "start" | "end";

/** A task as of a milestone, or before the first. */
export interface Progress {
  readonly clientId: string;
  readonly task: Task;
  readonly milestone: Milestone | undefined;
}

export interface NamedOffer {
  readonly id: string;
  readonly agent: string;
  readonly pools: readonly Pool[];
}

export type Notice =
  | { readonly kind: "offer"; readonly offer: NamedOffer }
  | { readonly kind: "rescinded"; readonly offer: string }
  /** Repeated until it is acknowledged with its receipt, which is 14 bytes in hexadecimal. */
  | { readonly kind: "update"; readonly progress: Progress; readonly receipt: string }
  /** The answers to a question. */
  | { readonly kind: "known"; readonly progress: Progress }
  | { readonly kind: "unknown"; readonly clientId: string; readonly agent: string | undefined }
  | { readonly kind: "refused"; readonly refusal: Refusal }
  | { readonly kind: "agent_lost"; readonly agent: string }
  | { readonly kind: "heartbeat" }
  /** The last notice of a connection that the master ends for good. */
  | { readonly kind: "dismissed"; readonly message: string };
