import type { Pool } from "./resources.ts";
import { MiB } from "./units.ts";

/* How the CLI starts a master or an agent. The defaults live here so that `--help` can show them without loading either. */

const SECOND = 1000;
const DAY = 86_400 * SECOND;

export type LogLevel = "debug" | "info" | "warn" | "error" | "silent";

/** A master or agent that could not start, or had to stop, for a reason that its operator can act on. */
export class SetupError extends Error {}

export interface MasterOptions {
  readonly host: string;
  /** 0 takes any free port. */
  readonly port: number;
  readonly dataDir: string;
  /** `blobs` in the data directory by default. */
  readonly blobDir?: string;
  readonly archiveDir?: string;
  /** A PostgreSQL URL. Without one, the store is SQLite in the data directory. */
  readonly database?: string;
  /** Where other masters send clients when this one leads. */
  readonly advertise?: string;
  readonly tlsCertFile?: string;
  readonly tlsKeyFile?: string;
  /** Each of these three is made on first start, and kept in the data directory, when it is not given. */
  readonly adminToken?: string;
  readonly joinToken?: string;
  readonly secretKey?: string;
  readonly agentTimeoutMs: number;
  readonly counterReset: "on-join" | "normalize";
  readonly holdAfterMs: number;
  readonly preemptAfterMs: number;
  readonly offerTimeoutMs: number;
  /** The team of outside frameworks that send no credentials. */
  readonly anonymousTeam?: string;
  /** Made if it is missing, with every permission, and used for builds that name no team. */
  readonly defaultTeam?: string;
  /** Whom a team asks for a permission. */
  readonly contact: string;
  /** Requests a second, for each team. */
  readonly rateLimit: number;
  /** Queued builds, for each team. */
  readonly queueLimit: number;
  /** Requests that wait on the farm, for each team. */
  readonly openLimit: number;
  readonly logLimitBytes: number;
  /** For all the artifacts of one attempt. */
  readonly artifactLimitBytes: number;
  readonly uploadLimitBytes: number;
  /** For all the uploads of one team. */
  readonly uploadQuotaBytes: number;
  readonly archiveAfterMs: number;
  readonly keepLogsMs: number;
  readonly keepArtifactsMs: number;
  readonly keepBuildsMs: number;
  readonly logLevel: LogLevel;
}

export const MASTER_DEFAULTS = {
  host: "127.0.0.1",
  port: 5050,
  agentTimeoutMs: 60 * SECOND,
  counterReset: "on-join",
  holdAfterMs: 120 * SECOND,
  preemptAfterMs: 60 * SECOND,
  offerTimeoutMs: 30 * SECOND,
  contact: "the farm's administrator",
  rateLimit: 500,
  queueLimit: 10_000,
  openLimit: 20_000,
  logLimitBytes: 128 * MiB,
  artifactLimitBytes: 2048 * MiB,
  uploadLimitBytes: 512 * MiB,
  uploadQuotaBytes: 50 * 1024 * MiB,
  archiveAfterMs: 7 * DAY,
  keepLogsMs: 90 * DAY,
  keepArtifactsMs: 30 * DAY,
  keepBuildsMs: 365 * DAY,
  logLevel: "info",
} as const satisfies Partial<MasterOptions>;

export interface RunningMaster {
  readonly url: string;
  readonly adminToken: string;
  readonly joinToken: string;
  /** Resolves after `stop`. Rejects with a `SetupError` if the master finds that it must not go on. */
  readonly stopped: Promise<void>;
  stop(): Promise<void>;
}

export interface AgentOptions {
  readonly masters: readonly string[];
  readonly name: string;
  readonly workDir: string;
  /** Needed only until the agent has enrolled. */
  readonly joinToken?: string;
  readonly caFile?: string;
  readonly runtimes: readonly ("docker" | "process")[];
  /** CPUs, memory, disk and ports are detected unless some pool names them. */
  readonly resources: readonly Pool[];
  readonly attributes: Readonly<Record<string, string>>;
  /** From `DOCKER_HOST`. */
  readonly dockerHost?: string;
  readonly dindImage: string;
  readonly dindPrivileged: boolean;
  readonly registryMirror?: string;
  /** The IPv4 range that builds' networks take their subnets from. */
  readonly networkPool: string;
  /** Of builds' networks. That of the host's default route unless given. */
  readonly mtu?: number;
  readonly pidsLimit: number;
  /** From TERM to KILL. */
  readonly killGraceMs: number;
  /** How long a pull may make no progress. */
  readonly pullTimeoutMs: number;
  /** Housekeeping keeps this much of the disk's bytes and inodes free. */
  readonly minFreePercent: number;
  readonly logLevel: LogLevel;
}

export const AGENT_DEFAULTS = {
  runtimes: ["docker"],
  resources: [],
  attributes: {},
  dindImage: "docker:dind",
  dindPrivileged: false,
  networkPool: "10.213.0.0/16",
  pidsLimit: 4096,
  killGraceMs: 10 * SECOND,
  pullTimeoutMs: 120 * SECOND,
  minFreePercent: 5,
  logLevel: "info",
} as const satisfies Partial<AgentOptions>;

export interface RunningAgent {
  /** Resolves at the first welcome from a master. */
  readonly connected: Promise<void>;
  /** Resolves after `stop`. Rejects with a `SetupError` if the master refuses the agent for good. */
  readonly stopped: Promise<void>;
  /** What works now, and in words why anything that was asked for does not. */
  condition(): { readonly capabilities: readonly string[]; readonly warnings: readonly string[] };
  /** Tasks go on, to be adopted at the next start, unless `killTasks` is set. */
  stop(how?: { readonly killTasks?: boolean }): Promise<void>;
}
