import type { AgentTask } from "../../protocol/agents.ts";
import type { BuildState, FailureReason } from "../../protocol/build-state.ts";
import type { TokenKind } from "../../protocol/teams.ts";
import type { UsageStep } from "../../protocol/usage.ts";

/* The rows of both databases. Times are milliseconds since 1970. Rows are replaced, never changed in place. */

export type Flag = 0 | 1;

/** JSON text, written by `JSON.stringify` from a value that had already been checked. */
type Json = string;

/** One row. Every commit raises `beat` on the condition that `term` is still the writer's own. */
export interface LeaderRow {
  readonly id: 1;
  readonly term: number;
  readonly beat: number;
  readonly url: string;
}

export interface SettingRow {
  readonly name: string;
  readonly value: string;
}

export interface RoleRow {
  readonly name: string;
  readonly weight: number;
  readonly limit: Json;
}

export interface TeamRow extends RoleRow {
  readonly role: string;
  readonly allow: Json;
}

export interface LabelRow {
  readonly name: string;
  readonly spec: Json;
}

export interface TokenRow {
  readonly id: string;
  readonly hash: string;
  readonly kind: TokenKind;
  readonly team: string | null;
  readonly name: string | null;
  readonly createdAt: number;
}

export interface SecretRow {
  readonly team: string;
  readonly kind: "variable" | "registry";
  readonly key: string;
  readonly username: string | null;
  readonly sealed: string;
  readonly updatedAt: number;
}

export interface AgentRow {
  readonly name: string;
  readonly credentialHash: string;
  /** What it said of itself in its last hello. */
  readonly profile: Json;
  /** The row of a removed agent stays, so that the agent is told so and does not simply enrol again. */
  readonly standing: "member" | "lost" | "removed";
  readonly draining: Flag;
  readonly drainDeadline: number | null;
  readonly since: number;
}

/** The part of a build that changes. It is small, because the leader holds one for every build that has not ended. */
export interface BuildRow {
  readonly id: string;
  readonly team: string;
  readonly name: string;
  readonly state: BuildState;
  readonly reason: FailureReason | null;
  readonly message: string | null;
  readonly exitCode: number | null;
  readonly agent: string | null;
  readonly attempt: number;
  readonly resources: Json;
  readonly priority: number;
  readonly commit: string | null;
  readonly retryOf: string | null;
  readonly cancelRequested: Flag;
  readonly retriesUsed: number;
  /** Attempts that a host failed before the script began, which cost no retry. */
  readonly excused: number;
  /** The agents that have failed it. */
  readonly avoid: Json;
  readonly submittedAt: number;
  /** When it joined the queue for this attempt, or will after a pause. */
  readonly queuedAt: number;
  readonly startedAt: number | null;
  readonly finishedAt: number | null;
}

export interface SpecRow {
  /** The build's. */
  readonly id: string;
  readonly spec: Json;
  /** `<team>/<Idempotency-Key>`. */
  readonly idempotencyKey: string | null;
  readonly requestHash: string | null;
}

export interface TaskRow {
  readonly id: string;
  readonly kind: AgentTask["kind"];
  readonly framework: string;
  readonly team: string;
  readonly owner: string;
  readonly name: string;
  readonly agent: string;
  readonly pools: Json;
  readonly timeoutMs: number | null;
  readonly preemptible: Flag;
  readonly logLimitBytes: number;
  readonly status: Json;
  readonly stop: Json;
  readonly outcome: Json;
  readonly startedAt: number;
  readonly finishedAt: number | null;
}

export interface SessionRow {
  readonly hash: string;
  readonly tokenHash: string;
  readonly expiresAt: number;
}

/** One team's usage in one period. */
export interface RollupRow {
  readonly step: UsageStep;
  readonly start: number;
  /** Empty for the whole farm. */
  readonly team: string;
  readonly cpuSeconds: number;
  readonly memGiBSeconds: number;
  readonly shareSeconds: number;
  readonly succeeded: number;
  readonly failed: number;
  readonly cancelled: number;
  /** A histogram, as pairs of bucket and count. */
  readonly waits: Json;
}

export interface AppRow {
  readonly name: string;
  readonly team: string;
  /** The rest of a `StoredApp`. */
  readonly state: Json;
}

export interface OutsideFrameworkRow {
  readonly id: string;
  readonly team: string;
  /** What its client calls it. Unique within the team. */
  readonly clientId: string;
  readonly name: string;
  readonly failoverMs: number;
  readonly createdAt: number;
  /** Set while no client is connected. */
  readonly removeAt: number | null;
  readonly removedAt: number | null;
  readonly message: string | null;
}

/** Goes with the row of `tasks` that has the same id. */
export interface OutsideTaskRow {
  readonly id: string;
  readonly clientId: string;
  /** The last update that its framework has acknowledged. */
  readonly acknowledged: "nothing" | "start" | "end";
}

/** What an outside task is to run. It is removed when the task ends. */
export interface OutsideSpecRow {
  readonly id: string;
  readonly spec: Json;
}

export interface Tables {
  leader: LeaderRow;
  settings: SettingRow;
  roles: RoleRow;
  teams: TeamRow;
  labels: LabelRow;
  tokens: TokenRow;
  secrets: SecretRow;
  agents: AgentRow;
  builds: BuildRow;
  specs: SpecRow;
  tasks: TaskRow;
  apps: AppRow;
  sessions: SessionRow;
  rollups: RollupRow;
  outside_frameworks: OutsideFrameworkRow;
  outside_tasks: OutsideTaskRow;
  outside_specs: OutsideSpecRow;
}

/** The tables that hold the farm's state, with their primary keys. */
export const KEYS = {
  settings: ["name"],
  roles: ["name"],
  teams: ["name"],
  labels: ["name"],
  tokens: ["id"],
  secrets: ["team", "kind", "key"],
  agents: ["name"],
  builds: ["id"],
  specs: ["id"],
  tasks: ["id"],
  apps: ["name"],
  sessions: ["hash"],
  rollups: ["step", "start", "team"],
  outside_frameworks: ["id"],
  outside_tasks: ["id"],
  outside_specs: ["id"],
} as const satisfies { [Table in Exclude<keyof Tables, "leader">]: readonly (keyof Tables[Table])[] };

export type TableName = keyof typeof KEYS;

/** Indexed columns that a row keeps for life. Leaving them out of an update spares SQLite rewriting their indexes. */
export const FIXED: { readonly [Table in TableName]?: readonly string[] } = { builds: ["team"], tasks: ["owner"] };

export const TABLE_NAMES = Object.keys(KEYS).filter((name): name is TableName => name in KEYS);

export type KeyOf<Table extends TableName> = Pick<Tables[Table], (typeof KEYS)[Table][number] & keyof Tables[Table]>;
