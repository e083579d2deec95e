import { isDeepStrictEqual } from "node:util";
import type { AppSpec } from "../../protocol/app-spec.ts";
import type { AppRow } from "../store/tables.ts";
import { type EndedTask, hasRun } from "../tasks/task.ts";

/* What is stored of an app, and how orders and its tasks' ends change it. Everything here is pure. */

/** All of a spec that a running task cannot change. */
export type Template = Omit<AppSpec, "team" | "instances" | "update">;

/** What is remembered of an instance between its tasks. */
export interface Slot {
  /** In a row. */
  readonly failures: number;
  readonly notBefore: number;
  /** The agent that has its persistent directory. */
  readonly pin?: string | undefined;
  /** The agent that last failed to start it. */
  readonly avoid?: string | undefined;
}

/** A move from one revision to the app's present one. */
export interface Rollout {
  /** The instance that is being replaced. No other is touched until it has settled. */
  readonly turn: number | null;
  readonly failures: number;
  /** Why it was given up. */
  readonly halted: string | null;
}

export interface StoredApp extends Pick<AppSpec, "team" | "instances" | "update"> {
  readonly name: string;
  /** Tells its persistent directories from those of an earlier app of the same name. */
  readonly id: string;
  readonly revision: number;
  readonly lastRevision: number;
  /** The last revision that is known to work. */
  readonly stable: number | null;
  /** Of the present and the stable revision, and of any that a task still runs. */
  readonly templates: Readonly<Record<number, Template>>;
  readonly rollout: Rollout | null;
  readonly slots: Readonly<Record<number, Slot>>;
  /** It is kept until its tasks have ended. */
  readonly deleted: boolean;
  readonly createdAt: number;
  readonly updatedAt: number;
}

export const FAILURES_TO_HALT = 3;
const FIRST_PAUSE_MS = 1000;
const LONGEST_PAUSE_MS = 300_000;
/** A task that was up for this long wipes out the failures before it. */
const STEADY_MS = 60_000;

const FRESH_SLOT: Slot = { failures: 0, notBefore: 0 };

export const toAppRow = ({ name, team, ...state }: StoredApp): AppRow => ({ name, team, state: JSON.stringify(state) });

export const fromAppRow = ({ name, team, state }: AppRow): StoredApp => ({ ...JSON.parse(state), name, team });

export const appTaskId = (id: string, instance: number, revision: number): string => `${id}-${instance}-${revision}`;

export function placeOf(taskId: string): { instance: number; revision: number } {
  const [, instance, revision] = taskId.split("-");
  return { instance: Number(instance), revision: Number(revision) };
}

export const slotOf = (app: StoredApp, instance: number): Slot => app.slots[instance] ?? FRESH_SLOT;

export const persistentKey = (app: StoredApp, instance: number): string => `${app.name}-${app.id}-${instance}`;

export function templateOf(app: StoredApp, revision = app.revision): Template {
  const template = app.templates[revision];
  if (!template) throw new Error(`App ${app.name} has lost its revision ${revision}.`);
  return template;
}

export function withSlot(app: StoredApp, instance: number, change: Partial<Slot>): StoredApp {
  return { ...app, slots: { ...app.slots, [instance]: { ...slotOf(app, instance), ...change } } };
}

/** `after` is a deleted app of this name whose tasks are still ending. */
export function newApp(name: string, id: string, spec: AppSpec, now: number, after?: StoredApp): StoredApp {
  const { team, instances, update, ...template } = spec;
  const revision = (after?.lastRevision ?? 0) + 1;
  const history = { revision, lastRevision: revision, templates: { ...after?.templates, [revision]: template } };
  const fresh = { stable: null, rollout: null, slots: {}, deleted: false, createdAt: now, updatedAt: now };
  return { name, id, team, instances, update, ...history, ...fresh };
}

/** Going back to the stable revision's spec is going back to that revision, so tasks that still run it are left alone. */
export function redefined(app: StoredApp, { team: _, instances, update, ...template }: AppSpec): StoredApp {
  const resized = { ...app, instances, update };
  const same = [app.revision, app.stable].find((known) => known && isDeepStrictEqual(app.templates[known], template));
  return same === app.revision ? resized : rollTo(resized, same ?? app.lastRevision + 1, template);
}

export const restarted = (app: StoredApp): StoredApp => rollTo(app, app.lastRevision + 1, templateOf(app));

function rollTo(app: StoredApp, revision: number, template: Template): StoredApp {
  return {
    ...app,
    revision,
    lastRevision: Math.max(app.lastRevision, revision),
    templates: { ...app.templates, [revision]: template },
    rollout: { turn: app.rollout?.turn ?? null, failures: 0, halted: null },
    slots: forgiven(app.slots),
  };
}

const forgiven = (slots: StoredApp["slots"]): StoredApp["slots"] =>
  Object.fromEntries(Object.entries(slots).map(([instance, slot]) => [instance, { ...slot, ...FRESH_SLOT }]));

/** A task has `failed` unless the farm stopped it while it was well. An app is not meant to exit, even with 0. */
export function endingOf({ stop, outcome, status, agent }: EndedTask): { failed: boolean; message: string } {
  if (stop)
    return { failed: status?.health?.healthy === false && stop.reason.startsWith(UNHEALTHY), message: stop.reason };
  if (outcome.state === "killed") return { failed: false, message: `The agent ${agent} stopped it as it shut down.` };
  return { failed: true, message: outcome.state === "failed" ? outcome.message : "Exited with code 0." };
}

/** How the reason for stopping an unhealthy task begins. */
export const UNHEALTHY = "Unhealthy:";

/** `upMs` is how long the task had been running and healthy. */
export function afterEnd(app: StoredApp, task: EndedTask, upMs: number): StoredApp {
  const { failed, message } = endingOf(task);
  const { outcome, finishedAt, agent } = task;
  const { instance, revision } = placeOf(task.id);
  const wasLost = outcome.state === "failed" && outcome.reason === "agent_lost";
  // The failure of a revision that is on its way out must not hold up its successor.
  if (!failed || wasLost || revision !== revisionToStart(app)) return app;

  const hostFailed = "fault" in outcome && outcome.fault === "host" && !hasRun(task);
  const failures = (upMs >= STEADY_MS ? 0 : slotOf(app, instance).failures) + 1;
  const notBefore = finishedAt + Math.min(FIRST_PAUSE_MS * 2 ** (failures - 1), LONGEST_PAUSE_MS);
  const paused = withSlot(app, instance, { failures, notBefore, avoid: hostFailed ? agent : undefined });

  // With no good revision to fall back on, there is nothing better to do than to keep trying.
  const { rollout, stable } = app;
  if (!rollout || hostFailed || stable === null || revision === stable) return paused;
  const counted = { ...rollout, failures: rollout.failures + 1 };
  if (counted.failures < FAILURES_TO_HALT) return { ...paused, rollout: counted };
  return { ...app, rollout: { ...counted, halted: message }, slots: forgiven(paused.slots) };
}

/** Once an update has halted, an instance that needs a task gets the revision that worked. */
export const revisionToStart = ({ rollout, stable, revision }: StoredApp): number =>
  rollout?.halted ? (stable ?? revision) : revision;

/** Drops the templates that nothing can need any more. */
export function pruned(app: StoredApp, inUse: readonly number[]): StoredApp {
  const needed = new Set([app.revision, app.stable, ...inUse]);
  const kept = Object.entries(app.templates).filter(([revision]) => needed.has(Number(revision)));
  return kept.length === Object.keys(app.templates).length ? app : { ...app, templates: Object.fromEntries(kept) };
}
