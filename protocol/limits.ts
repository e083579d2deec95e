import { MiB } from "./units.ts";

const KiB = 1024;
const DAY_SECONDS = 24 * 60 * 60;

/** Every fixed limit on what a client or an agent may send. docs/api-reference.md lists them, and a test keeps it in step. */
export const LIMITS = {
  bodyBytes: 1 * MiB,
  headerBytes: 32 * KiB,
  headerSeconds: 30,
  requestSeconds: 3600,
  /** Beyond `--open-limit`, for requests that do not wait on the farm. */
  spareRequests: 5000,
  streamsPerToken: 500,
  sessionsPerToken: 1000,
  agentMessageBytes: 4 * MiB,
  nameLength: 63,
  titleLength: 200,
  roleDepth: 8,
  /** Linux refuses a single argument or variable over 128 KiB. */
  scriptLength: 100 * KiB,
  valueLength: 32 * KiB,
  pathLength: 1024,
  envVariables: 256,
  resourceKinds: 16,
  /** Keeps the sum over any farm far below 2^53. */
  amount: 100_000_000,
  constraints: 32,
  steps: 100,
  secrets: 64,
  caches: 16,
  globs: 64,
  services: 8,
  retries: 10,
  priority: 1000,
  weight: 1_000_000,
  timeoutSeconds: 7 * DAY_SECONDS,
  waitSeconds: 300,
  pageSize: 1000,
  idempotencyKeyLength: 255,
  tasksPerAgent: 10_000,
  /** Leaves room for one large ACCEPT past `tasksPerAgent`, and for tasks that the master has given up on. */
  tasksInHello: 50_000,
  secretsPerTeam: 1000,
  registriesPerTeam: 32,
  tokensPerTeam: 1000,
  farmTokens: 10_000,
  agents: 50_000,
  teams: 20_000,
  roles: 20_000,
  labels: 20_000,
} as const;
