/** What the allocator is told and what it decides. Times are milliseconds on the caller's clock. */
import type { Pool, Scalars } from "../protocol/resources.ts";

export type CounterReset = "on-join" | "normalize";

export interface AllocatorOptions {
  /** When a framework joins: zero every counter, or start it level with its lowest active sibling. */
  readonly counterReset: CounterReset;
  /** How long a request waits before a host, or room under a limit, is held for it. Infinity turns holds off. */
  readonly holdAfterMs: number;
  /** How long a team below its share waits before preemptible tasks make way. Infinity turns preemption off. */
  readonly preemptAfterMs: number;
  /** An unanswered offer is rescinded after this long. */
  readonly offerTimeoutMs: number;
  /** After this long, an unanswered offer gives way to any request that needs it, whatever the order. */
  readonly offerGraceMs: number;
}

export interface RoleSettings {
  /** Nested by `/`. */
  readonly name: string;
  readonly weight: number;
  /** Caps what the whole subtree holds, in the resources it names. */
  readonly limit?: Scalars | undefined;
}

export interface TeamSettings extends RoleSettings {
  readonly role: string;
}

export interface AgentSettings {
  readonly id: string;
  readonly pools: readonly Pool[];
  readonly attributes: Readonly<Record<string, string>>;
  readonly capabilities: readonly string[];
}

export interface FrameworkSettings {
  readonly id: string;
  readonly team: string;
  /** `stated`: it enqueues requests and is offered exactly those. `unstated`: it is offered all that is free. */
  readonly demand: "stated" | "unstated";
}

/** The values accepted, or refused, for each attribute. */
export type AttributeValues = Readonly<Record<string, readonly string[]>>;

/** What one task would need. */
export interface Request {
  /** Unique among the queued requests of all frameworks. */
  readonly id: string;
  readonly scalars: Scalars;
  /** How many ports. */
  readonly ports?: number | undefined;
  readonly constraints?: AttributeValues | undefined;
  /** The agent must have every one. */
  readonly capabilities?: readonly string[] | undefined;
  /** Within the framework: higher priority first, then lower order. */
  readonly priority?: number | undefined;
  readonly order: number;
  readonly queuedAt: number;
  /** The longest it can run. Without one it never backfills, and no hold counts on its ending. */
  readonly timeoutMs?: number | undefined;
  readonly preemptible?: boolean | undefined;
  /** Among agents that fit, those that have these keys are preferred, the rarest key counting for most. */
  readonly warm?: readonly string[] | undefined;
  /** Agents used only when no other could ever take it. */
  readonly avoid?: readonly string[] | undefined;
  /** No agent but these. */
  readonly only?: readonly string[] | undefined;
  /** Never these agents. */
  readonly except?: readonly string[] | undefined;
  /** Never an agent with one of these attribute values. */
  readonly exceptAttributes?: AttributeValues | undefined;
}

export interface Offer {
  readonly id: number;
  readonly framework: string;
  readonly agent: string;
  /** For stated demand, exactly what the request needs. */
  readonly pools: readonly Pool[];
  /** The request it fits, for stated demand. Accepting takes it off the queue; declining puts it back. */
  readonly request: string | undefined;
}

/** A task launched on an offer. It takes its timeout, and whether it is preemptible, from the offer's request. */
export interface Launch {
  /** Unique among the tasks of all frameworks. */
  readonly id: string;
  readonly pools: readonly Pool[];
}

export interface RunningTask extends Launch {
  readonly framework: string;
  readonly agent: string;
  readonly startedAt: number;
  readonly timeoutMs?: number | undefined;
  readonly preemptible?: boolean | undefined;
}

export type RescindReason = "timed_out" | "needed" | "agent_unavailable";

export type Decision =
  | { readonly kind: "offer"; readonly offer: Offer }
  /** The offer is already void: its framework only has to be told. */
  | { readonly kind: "rescind"; readonly offer: Offer; readonly reason: RescindReason }
  /** Stop these tasks and release each once it has ended. Meanwhile the agent is held for the request. */
  | { readonly kind: "preempt"; readonly agent: string; readonly tasks: readonly string[]; readonly request: string };

export interface HoldReport {
  readonly agent: string;
  readonly request: string;
  readonly team: string;
  readonly cause: "large" | "preemption";
  readonly since: number;
  /** When the request will fit at the latest, going by the timeouts of the tasks in its way. */
  readonly until: number;
}

export interface AgentReport {
  readonly total: Scalars;
  /** By tasks. Open offers are not included. */
  readonly used: Scalars;
  readonly offered: Scalars;
  readonly tasks: number;
  readonly hold: HoldReport | undefined;
}

export interface FarmReport {
  readonly agents: number;
  readonly total: Scalars;
  readonly used: Scalars;
  readonly offered: Scalars;
  /** What the queued requests need, together. */
  readonly unmet: Scalars;
  readonly running: number;
  readonly queued: number;
}

export interface ShareReport {
  readonly kind: "role" | "team" | "framework";
  /** A role's whole path, a team's name or a framework's id. */
  readonly name: string;
  /** Whether anything under it has work, or is waiting for offers. */
  readonly active: boolean;
  /** The dominant share, 0 to 1, before weighting. */
  readonly share: number;
  readonly dominantResource: string | undefined;
  /** The part of the farm its weight gives it among the active, 0 to 1. */
  readonly entitlement: number;
  readonly weight: number;
  readonly counter: number;
  /** Tasks and open offers. */
  readonly held: Scalars;
  readonly limit: Scalars | undefined;
  readonly running: number;
  readonly queued: number;
  /** The active in serving order, then the idle. */
  readonly children: readonly ShareReport[];
}

export interface LimitReport {
  readonly kind: "role" | "team";
  readonly name: string;
  readonly resource: string;
  readonly limit: number;
  readonly held: number;
  readonly needed: number;
  /** What is kept, beside `held`, for a large request that is due. */
  readonly keptForAnother: number;
  /** Whether room under the limit is being kept for this request. */
  readonly keptForIt: boolean;
}

/** `resource` is `ports` for ports, which are counted singly. Other figures are scalars. */
export interface Shortfall {
  readonly resource: string;
  readonly needed: number;
  readonly available: number;
}

export type WaitingReason = "no_matching_agent" | "too_large" | "over_limit" | "farm_busy";

export interface Explanation {
  readonly reason: WaitingReason;
  readonly constraints: AttributeValues;
  readonly capabilities: readonly string[];
  readonly agents: {
    readonly total: number;
    /** Those that meet the constraints, capabilities and restrictions. */
    readonly matching: number;
    /** Of the matching, those that take new work. */
    readonly accepting: number;
  };
  /** The matching agent nearest to fitting: by its size when `too_large`, otherwise by what it has free. */
  readonly closest: { readonly agent: string; readonly lacks: readonly Shortfall[] } | undefined;
  readonly limit: LimitReport | undefined;
  /** Teams that are waiting too, and are served before this one. */
  readonly teamsAhead: number;
  /** Requests before this one in its framework's queue. */
  readonly requestsAhead: number;
  /** The agent being held for this request. */
  readonly hold: HoldReport | undefined;
  /** An agent that has room for this request, but is being held for another. */
  readonly blockedByHold: HoldReport | undefined;
}
