import type { Offer } from "../../allocator/index.ts";
import type { Agents } from "../agents/agents.ts";
import type { FarmEvents } from "../farm-events.ts";
import type { AppFramework } from "../frameworks/app-framework.ts";
import type { Ids } from "../ids.ts";
import type { Store } from "../store/store.ts";
import { type EndedTask, hasRun, type Task } from "../tasks/task.ts";
import type { Tasks } from "../tasks/tasks.ts";
import {
  afterEnd,
  appTaskId,
  placeOf,
  pruned,
  revisionToStart,
  type StoredApp,
  slotOf,
  templateOf,
  toAppRow,
  withSlot,
} from "./app.ts";
import { demand } from "./instance.ts";
import { type Observed, type Plan, plan } from "./plan.ts";

export interface SupervisorParts {
  readonly store: Store;
  readonly events: FarmEvents;
  readonly tasks: Tasks;
  readonly agents: Agents;
  readonly ids: Ids;
}

/** Keeps one app as it should be: it shows `plan` the app's tasks whenever something changes, and acts on the answer. */
export class Supervisor {
  readonly framework: AppFramework;
  readonly #parts: SupervisorParts;
  /** Its tasks, oldest first, with the time since which each is up. A new leader counts from when it took over. */
  readonly #upSince = new Map<string, number | undefined>();
  #app: StoredApp;
  #vacancies: Pick<Plan, "start" | "paused"> = { start: [], paused: [] };
  #alarm: NodeJS.Timeout | undefined;

  constructor(app: StoredApp, framework: AppFramework, parts: SupervisorParts) {
    this.#app = app;
    this.framework = framework;
    this.#parts = parts;
  }

  get app(): StoredApp {
    return this.#app;
  }

  get vacancies(): Pick<Plan, "start" | "paused"> {
    return this.#vacancies;
  }

  get tasks(): Task[] {
    return [...this.#upSince.keys()].flatMap((id) => this.#parts.tasks.get(id) ?? []);
  }

  isUp(task: Task): boolean {
    return this.#upSince.get(task.id) !== undefined;
  }

  change(app: StoredApp): void {
    this.#app = app;
    this.#parts.store.put("apps", toAppRow(app));
    this.review();
  }

  launch(offer: Offer, instance: number): void {
    const { name, team } = this.#app;
    const id = appTaskId(this.#parts.ids.next(), instance, revisionToStart(this.#app));
    const about = { id, kind: "app", team, owner: name, name: `${name} #${instance}` } as const;
    const draft = { ...about, pools: offer.pools, timeoutMs: null, preemptible: false };
    const [task] = this.#parts.tasks.launch(offer, [draft]) ?? [];
    if (!task) throw new Error(`The offer for app ${name} was void as soon as it was made.`);
    this.notice(task);
    this.#vacancies = { ...this.#vacancies, start: this.#vacancies.start.filter((other) => other !== instance) };
    // Otherwise a launch changes nothing else, and a review after each would make a large app's start quadratic.
    if (this.#isChoosy) this.review();
  }

  /** Takes in a task's latest status, without acting on it. */
  notice(task: Task): void {
    const { health } = templateOf(this.#app, placeOf(task.id).revision);
    const isUp = hasRun(task) && (!health || task.status?.health?.healthy === true);
    this.#upSince.set(task.id, isUp ? (this.#upSince.get(task.id) ?? Date.now()) : undefined);
    this.#pin(task);
  }

  ended(task: EndedTask): void {
    const upMs = task.finishedAt - (this.#upSince.get(task.id) ?? task.finishedAt);
    this.#upSince.delete(task.id);
    this.#pin(task);
    this.#save(afterEnd(this.#app, task, upMs));
    this.review();
  }

  /** Whether a change to this agent can change the plan. */
  dependsOn(agent: string): boolean {
    return this.#isChoosy || this.tasks.some((task) => task.agent === agent);
  }

  review(): void {
    const { store, events, tasks, agents } = this.#parts;
    clearTimeout(this.#alarm);
    if (store.ended.aborted) return;
    const now = Date.now();
    const live = this.tasks;
    const observed = live.map((task) => this.#observe(task));
    const { app, stop, start, paused, wakeAt } = plan(this.#app, observed, now);
    const revisions = observed.map(({ revision }) => revision);
    this.#save(pruned(app, revisions));
    this.#vacancies = { start, paused };
    for (const { id, reason } of stop) tasks.stop(id, { cause: "requested", reason });
    const fleet = () => new Map(agents.list().map(({ name, profile }) => [name, profile.attributes]));
    this.framework.want(app.name, demand(app, start, live, fleet));
    if (wakeAt !== undefined) this.#alarm = setTimeout(() => this.review(), wakeAt - now).unref();
    events.emit("app", app.name);
  }

  /** Whether what it is asking for depends on the agents there are, and on where its tasks already run. */
  get #isChoosy(): boolean {
    return this.#vacancies.start.length > 0 && templateOf(this.#app, revisionToStart(this.#app)).unique.length > 0;
  }

  #observe(task: Task): Observed {
    const health = task.status?.health;
    return {
      id: task.id,
      ...placeOf(task.id),
      upSince: this.#upSince.get(task.id),
      unhealthy: health?.healthy === false ? health.message : undefined,
      stopping: task.stop !== null,
      leaving: this.#mustLeave(task),
    };
  }

  /** A pinned instance has nowhere to go, so it serves for as long as the drain is waiting for other work anyway. */
  #mustLeave(task: Task): boolean {
    const { agents, tasks } = this.#parts;
    if (!agents.find(task.agent)?.row.draining) return false;
    return !this.#isPersistent(task) || tasks.on(task.agent).every(({ kind }) => kind === "app");
  }

  /** Only once it has run, so that a host that cannot start it does not capture it. */
  #pin(task: Task): void {
    const { instance } = placeOf(task.id);
    // A task from before the app was deleted and made again used another directory.
    if (!hasRun(task) || !this.#isPersistent(task) || task.id < this.#app.id) return;
    if (slotOf(this.#app, instance).pin !== task.agent) this.#save(withSlot(this.#app, instance, { pin: task.agent }));
  }

  #isPersistent(task: Task): boolean {
    return templateOf(this.#app, placeOf(task.id).revision).persistent !== undefined;
  }

  #save(app: StoredApp): void {
    if (app === this.#app) return;
    this.#app = app;
    this.#parts.store.put("apps", toAppRow(app));
  }
}
