import { EventEmitter } from "node:events";
import type { BaseLogger } from "pino";
import { Allocator } from "../allocator/index.ts";
import type { MasterOptions } from "../protocol/options.ts";
import { ANY_ROLE } from "../protocol/resources.ts";
import { Agents } from "./agents/agents.ts";
import { BEATS_OF_SILENCE, type Links } from "./agents/link.ts";
import { Pulls } from "./agents/pulls.ts";
import { Apps } from "./apps/apps.ts";
import { ArtifactStore } from "./blobs/artifact-store.ts";
import { UploadStore } from "./blobs/upload-store.ts";
import { Admission } from "./builds/admission.ts";
import { BuildWatch } from "./builds/build-watch.ts";
import { Builds } from "./builds/builds.ts";
import { NameIndex } from "./builds/name-index.ts";
import { recordEvents } from "./events/recorder.ts";
import type { FarmEvents } from "./farm-events.ts";
import { OutsideFrameworks } from "./frameworks/outside/outside-frameworks.ts";
import { removeOutsideHistory } from "./frameworks/outside/outside-queries.ts";
import { Scheduler } from "./frameworks/scheduler.ts";
import { type Ids, loadIds } from "./ids.ts";
import type { Keys } from "./keys.ts";
import { LogStore } from "./logs/log-store.ts";
import { RollingLogs } from "./logs/rolling-logs.ts";
import { Metrics } from "./monitoring/metrics.ts";
import { removeOldRecords } from "./retention/old-records.ts";
import { Retention } from "./retention/retention.ts";
import type { Store } from "./store/store.ts";
import { Tasks } from "./tasks/tasks.ts";
import { Cipher } from "./tenants/cipher.ts";
import { Labels } from "./tenants/labels.ts";
import { Roles } from "./tenants/roles.ts";
import { Secrets } from "./tenants/secrets.ts";
import { Sessions } from "./tenants/sessions.ts";
import { Teams } from "./tenants/teams.ts";
import { Tokens } from "./tenants/tokens.ts";
import { History } from "./usage/history.ts";
import { Meter } from "./usage/meter.ts";

/** The options with every default filled in. */
export type Settings = Omit<MasterOptions, keyof Keys> & Keys & { readonly blobDir: string };

/** Where another master can take over, agents must notice a frozen leader about as soon as that master does. */
const LONGEST_SILENCE_MS = { alone: 30_000, withStandbys: 6000 };

/** All that the leader holds for one term. It is built from the store, and dropped whole when the term ends. */
export type Farm = Awaited<ReturnType<typeof openFarm>>;

function beatMsOf({ database, agentTimeoutMs }: Settings): number {
  const longestSilenceMs = LONGEST_SILENCE_MS[database === undefined ? "alone" : "withStandbys"];
  return Math.min(agentTimeoutMs / 2, longestSilenceMs) / BEATS_OF_SILENCE;
}

function wireBlobs(store: Store, settings: Settings) {
  const logs = new LogStore({ ...settings, leading: () => store.leading });
  return {
    logs,
    rollingLogs: new RollingLogs(logs, settings),
    artifacts: new ArtifactStore(settings, settings.artifactLimitBytes),
    uploads: new UploadStore(settings.blobDir, settings.uploadLimitBytes),
  };
}

function wireTenants(store: Store, events: FarmEvents, allocator: Allocator, settings: Settings) {
  const tokens = new Tokens(store, events, settings.adminToken);
  return {
    roles: new Roles(store, events, allocator),
    teams: new Teams(store, events, allocator, settings.contact),
    labels: new Labels(store, events),
    tokens,
    sessions: new Sessions(store, tokens),
    secrets: new Secrets(store, events, new Cipher(settings.secretKey)),
  };
}

/** Makes every part, still empty. Each names in its own `Parts` what it takes from those made before it. */
function wire(store: Store, settings: Settings, log: BaseLogger, ids: Ids) {
  const { agentTimeoutMs, logLimitBytes, artifactLimitBytes, queueLimit, contact } = settings;
  const { counterReset, holdAfterMs, preemptAfterMs, offerTimeoutMs } = settings;
  const events: FarmEvents = new EventEmitter();
  events.setMaxListeners(0);
  const allocator = new Allocator({ counterReset, holdAfterMs, preemptAfterMs, offerTimeoutMs });
  const tenants = wireTenants(store, events, allocator, settings);
  const base = { settings, log, store, events, ids, allocator, ...tenants, ...wireBlobs(store, settings) };

  const links: Links = new Map();
  const tasks = new Tasks({ ...base, links, logLimitBytes, artifactLimitBytes });
  const scheduler = new Scheduler(store, events, allocator, tasks);
  const agents = new Agents({ ...base, tasks, links, agentTimeoutMs, beatMs: beatMsOf(settings) });
  const core = { ...base, tasks, scheduler, agents };

  const builds = new Builds(core);
  const meter = new Meter(core);
  return {
    ...core,
    pulls: new Pulls(agents, tenants.secrets),
    builds,
    admission: new Admission({ ...core, builds, queueLimit }),
    watch: new BuildWatch(store, events, builds),
    names: new NameIndex(core),
    apps: new Apps(core),
    outside: new OutsideFrameworks({ ...core, contact, agentTimeoutMs }),
    eventLog: recordEvents(core),
    metrics: new Metrics(core),
    meter,
    history: new History(store, meter),
  };
}

function wireRetention({ settings, log, store, logs, rollingLogs, apps, meter }: ReturnType<typeof wire>): Retention {
  return new Retention({
    policy: settings,
    isRunning: (task) => logs.isOpen(task) || rollingLogs.isOpen(task),
    removeRecords: async (endedBefore) => {
      apps.history.expire(endedBefore);
      // What has not been metered yet can only be rebuilt from its record.
      const before = Math.min(endedBefore, meter.until);
      return (await removeOldRecords(store, before)) + (await removeOutsideHistory(store, before));
    },
    logger: log,
  });
}

export async function openFarm(store: Store, settings: Settings, log: BaseLogger) {
  const farm = wire(store, settings, log, await loadIds(store.db));
  const { roles, teams, labels, tokens, sessions, secrets, meter, agents, builds, apps, outside, tasks } = farm;

  // The allocator must know a team before its frameworks, and a task's framework and agent before the task.
  for (const part of [roles, teams, labels, tokens, sessions, secrets, meter, agents, builds, apps, outside, tasks])
    await part.restore();
  const { defaultTeam } = settings;
  if (defaultTeam !== undefined && !teams.has(defaultTeam)) {
    teams.put(defaultTeam, { role: ANY_ROLE, weight: 1, allow: ["process", "shared", "dind"] });
  }
  await store.durable();
  store.ended.throwIfAborted();

  for (const part of [agents, apps, farm.scheduler, meter]) part.start();
  void farm.names.catchUp();
  const retaining = wireRetention(farm).run(store.ended);
  return {
    ...farm,
    /** After the term has ended. Waits for the writes that are in hand. */
    async close() {
      await Promise.all([farm.logs.close(), retaining]);
    },
  };
}
