import { revisionToStart, type StoredApp, slotOf, UNHEALTHY } from "./app.ts";

/** One of an app's tasks that has not ended. */
export interface Observed {
  readonly id: string;
  readonly instance: number;
  readonly revision: number;
  /** Since when it has been running and, if it has a check, healthy. */
  readonly upSince: number | undefined;
  /** What its health check says, once that has failed for good. */
  readonly unhealthy: string | undefined;
  readonly stopping: boolean;
  /** Its agent is being drained. */
  readonly leaving: boolean;
}

export interface Plan {
  /** With its rollout moved on. The same object if nothing has changed. */
  readonly app: StoredApp;
  readonly stop: readonly { readonly id: string; readonly reason: string }[];
  /** The instances that should get a new task now. */
  readonly start: readonly number[];
  /** Those that will once their pause is over. */
  readonly paused: readonly number[];
  /** When time alone will have changed the plan. */
  readonly wakeAt: number | undefined;
}

/** Decides what to start and stop. `tasks` are in the order they were launched. */
export function plan(stored: StoredApp, tasks: readonly Observed[], now: number): Plan {
  const settlesAt = (task: Observed) => (task.upSince ?? Infinity) + stored.update.settle * 1000;
  const settled = (task: Observed) => settlesAt(task) <= now;
  const active = tasks.filter((task) => !task.stopping);
  const wanted = active.filter((task) => task.instance < stored.instances);
  const app = advance(stored, wanted, settled);

  const surplus = app.deleted ? "The app was deleted." : `The app was scaled to ${app.instances}.`;
  const stop = active.filter((task) => task.instance >= app.instances).map(({ id }) => ({ id, reason: surplus }));
  const vacant: number[] = [];
  const slots = Array.from({ length: app.instances }, (): Observed[] => []);
  for (const task of tasks) slots[task.instance]?.push(task);
  for (const [instance, occupants] of slots.entries()) {
    const { stops, needsTask } = planInstance(app, occupants, settled);
    stop.push(...stops);
    if (needsTask) vacant.push(instance);
  }

  const notBefore = (instance: number) => slotOf(app, instance).notBefore;
  const paused = vacant.filter((instance) => notBefore(instance) > now);
  const ahead = [...paused.map(notBefore), ...wanted.map(settlesAt)].filter((time) => time > now && time < Infinity);
  return {
    app,
    stop,
    start: vacant.filter((instance) => notBefore(instance) <= now),
    paused,
    wakeAt: ahead.length > 0 ? Math.min(...ahead) : undefined,
  };
}

type Settled = (task: Observed) => boolean;

/** Passes the turn to the next outdated instance once the last has settled, and ends the rollout when none is left. */
function advance(app: StoredApp, tasks: readonly Observed[], settled: Settled): StoredApp {
  const { rollout, revision, instances } = app;
  const proven = tasks.filter((task) => task.revision === revision && settled(task));
  if (!rollout) return app.stable !== revision && proven.length > 0 ? { ...app, stable: revision } : app;
  const { turn, halted } = rollout;
  const underWay = turn !== null && turn < instances && !proven.some((task) => task.instance === turn);
  if (halted !== null || underWay) return app;

  const done = new Set(proven.map((task) => task.instance));
  const outdated = tasks.filter((task) => task.revision !== revision && !done.has(task.instance));
  // Replacing one that is down anyway costs nothing.
  const next = outdated.find((task) => task.upSince === undefined) ?? outdated[0];
  if (next) return { ...app, rollout: { ...rollout, turn: next.instance } };
  if (proven.length > 0) return { ...app, rollout: null, stable: revision };
  return instances === 0 ? { ...app, rollout: null } : app;
}

function planInstance(app: StoredApp, tasks: readonly Observed[], settled: Settled) {
  const { rollout, revision, update } = app;
  const stops: Plan["stop"][number][] = [];
  const [staying, going]: [Observed[], Observed[]] = [[], []];
  for (const task of tasks) {
    const hasTurn = rollout?.turn === task.instance && rollout.halted === null && task.revision !== revision;
    if (task.stopping) continue;
    if (task.unhealthy !== undefined) stops.push({ id: task.id, reason: `${UNHEALTHY} ${task.unhealthy}` });
    else (task.leaving || hasTurn ? going : staying).push(task);
  }

  const isCurrent = (task: Observed) => task.revision === revisionToStart(app);
  const keeper = staying.find((task) => settled(task) && isCurrent(task)) ?? staying.find(settled) ?? staying[0];
  // One task may go on serving until its replacement has settled.
  const bridged = update.order === "start-first" && !(keeper && settled(keeper));
  const bridge = bridged ? going.find((task) => task.upSince !== undefined) : undefined;
  for (const task of [...staying, ...going]) {
    if (task !== keeper && task !== bridge) stops.push({ id: task.id, reason: whyReplaced(app, task) });
  }

  // Waiting for stopped tasks to end frees their room and their directory, and lets their failures count first.
  const clear = stops.length === 0 && !tasks.some((task) => task.stopping);
  return { stops, needsTask: !keeper && clear };
}

function whyReplaced(app: StoredApp, task: Observed): string {
  if (task.leaving) return "Its agent is being drained.";
  const revision = revisionToStart(app);
  return task.revision === revision ? "Another task serves this instance." : `Replaced by revision ${revision}.`;
}
