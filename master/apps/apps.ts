import { isDeepStrictEqual } from "node:util";
import type { BaseLogger } from "pino";
import { type Allocator, describeLimit } from "../../allocator/index.ts";
import { APP_LIMITS, type AppSpec } from "../../protocol/app-spec.ts";
import { Problem } from "../../protocol/problems.ts";
import { toScalars } from "../../protocol/resources.ts";
import { capabilitiesFor } from "../../protocol/spec-resolution.ts";
import { AppFramework } from "../frameworks/app-framework.ts";
import type { Scheduler } from "../frameworks/scheduler.ts";
import type { RollingLogs } from "../logs/rolling-logs.ts";
import { type EndedTask, fromTaskRow, type Task } from "../tasks/task.ts";
import type { Instructions, TaskOwner } from "../tasks/tasks.ts";
import { requireRoom } from "../tenants/quota.ts";
import type { Secrets } from "../tenants/secrets.ts";
import type { Teams } from "../tenants/teams.ts";
import { fromAppRow, newApp, placeOf, redefined, restarted, type StoredApp, slotOf, withSlot } from "./app.ts";
import { AppHistory } from "./history.ts";
import { instructionsFor } from "./instance.ts";
import { Supervisor, type SupervisorParts } from "./supervisor.ts";

interface Parts extends SupervisorParts {
  readonly allocator: Allocator;
  readonly scheduler: Scheduler;
  readonly teams: Teams;
  readonly secrets: Secrets;
  readonly rollingLogs: RollingLogs;
  readonly log: BaseLogger;
}

/** The farm's apps: what may be asked of them, and which supervisor each event is for. */
export class Apps implements TaskOwner {
  readonly history: AppHistory;
  readonly #parts: Parts;
  readonly #supervisors = new Map<string, Supervisor>();
  readonly #frameworks = new Map<string, AppFramework>();

  constructor(parts: Parts) {
    this.#parts = parts;
    this.history = new AppHistory(parts.store, parts.rollingLogs, parts.log);
    parts.tasks.own("app", this);
    parts.teams.guardRemoval((team) => {
      const count = this.#countFor(team);
      return count === 0 ? undefined : `apps (${count}): delete them, and let their tasks end`;
    });
    parts.events.on("teamRemoved", (team) => {
      const framework = this.#frameworks.get(team);
      if (framework) parts.scheduler.unregister(framework.id);
      this.#frameworks.delete(team);
    });
  }

  /** Before the tasks, whose frameworks the allocator must know first. */
  async restore(): Promise<void> {
    const { db } = this.#parts.store;
    for (const row of await db.selectFrom("apps").selectAll().execute()) this.#supervise(fromAppRow(row));
    const rows = await db
      .selectFrom("tasks")
      .selectAll()
      .where("owner", "in", db.selectFrom("apps").select("name"))
      .where("kind", "=", "app")
      .orderBy("finishedAt")
      .execute();
    for (const { outcome, finishedAt, ...task } of rows.map(fromTaskRow)) {
      if (outcome && finishedAt !== null) this.history.add({ ...task, outcome, finishedAt });
    }
  }

  /** Once the tasks have been restored. */
  start(): void {
    const { tasks, events } = this.#parts;
    const own = [...tasks.all()].filter(({ kind }) => kind === "app").sort((a, b) => (a.id < b.id ? -1 : 1));
    for (const task of own) this.#supervisorOf(task.owner).notice(task);
    for (const supervisor of this.#supervisors.values()) supervisor.review();
    events.on("agent", (agent) => {
      for (const supervisor of this.#supervisors.values()) if (supervisor.dependsOn(agent)) supervisor.review();
    });
  }

  list(): Supervisor[] {
    const all = [...this.#supervisors.values()].filter(({ app }) => !app.deleted);
    return all.sort((a, b) => a.app.name.localeCompare(b.app.name));
  }

  find(name: string): Supervisor | undefined {
    const supervisor = this.#supervisors.get(name);
    return supervisor?.app.deleted ? undefined : supervisor;
  }

  /** Where a task's ports are reached. */
  hostOf({ agent }: Task): string {
    return this.#parts.agents.find(agent)?.profile.attributes.address ?? agent;
  }

  put(name: string, spec: AppSpec): Supervisor {
    const known = this.#supervisors.get(name);
    this.#admit(name, spec, known?.app);
    if (known && !known.app.deleted) return this.#order(known, redefined(known.app, spec));
    const app = newApp(name, this.#parts.ids.next(), spec, Date.now(), known?.app);
    const supervisor = known ?? this.#supervise(app);
    supervisor.change(app);
    return supervisor;
  }

  scale(supervisor: Supervisor, instances: number): void {
    this.#order(supervisor, { ...supervisor.app, instances });
  }

  restart(supervisor: Supervisor): void {
    this.#order(supervisor, restarted(supervisor.app));
  }

  /** Lets an instance start afresh on any host. */
  unpin(supervisor: Supervisor, instance: number): void {
    const { app, tasks } = supervisor;
    if (slotOf(app, instance).pin === undefined) {
      throw Problem.inField("instance", `instance ${instance} of ${app.name} is not pinned.`, "not_found");
    }
    const task = tasks.find(({ id }) => placeOf(id).instance === instance);
    if (task) {
      const advice = "Drain that agent, or scale the app down, first.";
      throw new Problem("in_use", `Instance ${instance} of ${app.name} has a task on ${task.agent}. ${advice}`);
    }
    this.#order(supervisor, withSlot(app, instance, { pin: undefined }));
  }

  remove(supervisor: Supervisor): void {
    supervisor.change({ ...supervisor.app, instances: 0, deleted: true });
    this.#forgetIfGone(supervisor);
  }

  async instruct(task: Task): Promise<Instructions> {
    const { teams, secrets } = this.#parts;
    const app = this.#supervisors.get(task.owner)?.app;
    const template = app?.templates[placeOf(task.id).revision];
    if (!app || !template) throw new Problem("not_found", "The task ended before it could be sent.");
    // The permission may have been withdrawn since the app was defined.
    teams.permit(app.team, capabilitiesFor(template));
    return instructionsFor(app, task, this.hostOf(task), secrets);
  }

  progressed(task: Task): void {
    const supervisor = this.#supervisorOf(task.owner);
    supervisor.notice(task);
    supervisor.review();
  }

  ended(task: EndedTask): void {
    const supervisor = this.#supervisorOf(task.owner);
    this.history.add(task);
    supervisor.ended(task);
    this.#forgetIfGone(supervisor);
  }

  #admit(name: string, spec: AppSpec, known: StoredApp | undefined): void {
    const { allocator, teams, secrets } = this.#parts;
    const { team } = spec;
    if (known && known.team !== team) {
      throw new Problem(
        "in_use",
        `The name ${name} belongs to another team's app. Choose another, such as ${team}-${name}.`,
      );
    }
    if (!known) requireRoom(`Team ${team}`, this.#countFor(team), "apps", APP_LIMITS.perTeam);
    teams.permit(team, capabilitiesFor(spec));
    secrets.require(
      team,
      spec.secrets.map((key, i) => ({ path: `secrets[${i}]`, key })),
    );
    const limit = allocator.neverFits(team, toScalars(spec.resources));
    if (limit) throw Problem.inField(`resources.${limit.resource}`, describeLimit(limit), "over_limit");
  }

  #order(supervisor: Supervisor, app: StoredApp): Supervisor {
    if (!isDeepStrictEqual(app, supervisor.app)) supervisor.change({ ...app, updatedAt: Date.now() });
    return supervisor;
  }

  #forgetIfGone({ app, tasks }: Supervisor): void {
    if (!app.deleted || tasks.length > 0) return;
    this.#supervisors.delete(app.name);
    this.#parts.store.remove("apps", app);
    this.history.clear(app.name);
  }

  #countFor(team: string): number {
    return [...this.#supervisors.values()].filter(({ app }) => app.team === team).length;
  }

  #supervisorOf(name: string): Supervisor {
    const supervisor = this.#supervisors.get(name);
    if (!supervisor) throw new Error(`App ${name} has work under way, but is gone.`);
    return supervisor;
  }

  #supervise(app: StoredApp): Supervisor {
    const { allocator, scheduler } = this.#parts;
    const framework =
      this.#frameworks.get(app.team) ??
      new AppFramework(app.team, {
        allocator,
        scheduler,
        launch: (offer, name, instance) => this.#supervisorOf(name).launch(offer, instance),
      });
    this.#frameworks.set(app.team, framework);
    const supervisor = new Supervisor(app, framework, this.#parts);
    this.#supervisors.set(app.name, supervisor);
    return supervisor;
  }
}
