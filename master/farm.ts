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
import { recordEvents } from "./events/recorder.ts";
import type { FarmEvents } from "./farm-events.ts";
import { OutsideFrameworks } from "./frameworks/outside/outside-frameworks.ts";
import { removeOutsideHistory } from "./frameworks/outside/outside-queries.ts";
import { Scheduler } from "./frameworks/scheduler.ts";
import { loadIds } from "./ids.ts";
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

export async function openFarm(store: Store, settings: Settings, log: BaseLogger) {
  const { agentTimeoutMs, logLimitBytes, artifactLimitBytes, queueLimit, defaultTeam } = settings;
  const { counterReset, holdAfterMs, preemptAfterMs, offerTimeoutMs } = settings;
  const longestSilenceMs = LONGEST_SILENCE_MS[settings.database === undefined ? "alone" : "withStandbys"];
  const beatMs = Math.min(agentTimeoutMs / 2, longestSilenceMs) / BEATS_OF_SILENCE;

  const events: FarmEvents = new EventEmitter();
  events.setMaxListeners(0);
  const links: Links = new Map();
  const ids = await loadIds(store.db);
  const allocator = new Allocator({ counterReset, holdAfterMs, preemptAfterMs, offerTimeoutMs });
  const logs = new LogStore({ ...settings, leading: () => store.leading });
  const rollingLogs = new RollingLogs(logs, settings);
  const artifacts = new ArtifactStore(settings, artifactLimitBytes);
  const uploads = new UploadStore(settings.blobDir, settings.uploadLimitBytes);
  const retention = new Retention({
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

  const roles = new Roles(store, events, allocator);
  const teams = new Teams(store, events, allocator, settings.contact);
  const labels = new Labels(store, events);
  const tokens = new Tokens(store, events, settings.adminToken);
  const sessions = new Sessions(store, tokens);
  const secrets = new Secrets(store, events, new Cipher(settings.secretKey));

  const tasks = new Tasks({ store, events, allocator, links, logs, logLimitBytes, artifactLimitBytes });
  const scheduler = new Scheduler(store, events, allocator, tasks);
  const agents = new Agents({ store, events, allocator, tasks, links, log, agentTimeoutMs, beatMs });
  const pulls = new Pulls(agents, secrets);

  const builds = new Builds({ store, events, allocator, scheduler, tasks, teams, secrets, ids });
  const admission = new Admission({ store, allocator, teams, labels, secrets, uploads, builds, queueLimit });
  const watch = new BuildWatch(store, events, builds);
  const shared = { store, events, allocator, scheduler, tasks, agents, teams, secrets, ids, rollingLogs };
  const apps = new Apps({ ...shared, log });
  const outside = new OutsideFrameworks({ ...shared, contact: settings.contact, agentTimeoutMs });

  const eventLog = recordEvents({ store, events, agents, tasks });
  const metrics = new Metrics({ events, allocator, agents, tasks });
  const meter = new Meter({ store, events, allocator, tasks });
  const history = new History(store, meter);

  for (const part of [roles, teams, labels, tokens, sessions, secrets, meter, agents, builds, apps, outside, tasks])
    await part.restore();
  if (defaultTeam !== undefined && !teams.has(defaultTeam)) {
    teams.put(defaultTeam, { role: ANY_ROLE, weight: 1, allow: ["process", "shared", "dind"] });
  }
  await store.durable();
  store.ended.throwIfAborted();
  agents.start();
  apps.start();
  scheduler.start();
  const retaining = retention.run(store.ended);
  meter.start();

  return {
    settings,
    log,
    store,
    events,
    ids,
    allocator,
    logs,
    rollingLogs,
    artifacts,
    uploads,
    roles,
    teams,
    labels,
    tokens,
    secrets,
    tasks,
    scheduler,
    agents,
    pulls,
    builds,
    admission,
    watch,
    apps,
    outside,
    sessions,
    eventLog,
    metrics,
    history,
    /** After the term has ended. Waits for the writes that are in hand. */
    async close() {
      await Promise.all([logs.close(), retaining]);
    },
  };
}
