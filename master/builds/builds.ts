import { type Allocator, describeWaiting, type Offer } from "../../allocator/index.ts";
import type { BuildSpec } from "../../protocol/build-spec.ts";
import { canBecome, hasEnded } from "../../protocol/build-state.ts";
import type { Waiting } from "../../protocol/builds.ts";
import { capabilitiesFor } from "../../protocol/spec-resolution.ts";
import { formatDuration } from "../../protocol/units.ts";
import type { FarmEvents } from "../farm-events.ts";
import { BuildFramework } from "../frameworks/build-framework.ts";
import type { Scheduler } from "../frameworks/scheduler.ts";
import type { Ids } from "../ids.ts";
import type { Store } from "../store/store.ts";
import type { BuildRow, SpecRow } from "../store/tables.ts";
import { type EndedTask, hasRun, type Task } from "../tasks/task.ts";
import type { Instructions, TaskOwner, Tasks } from "../tasks/tasks.ts";
import type { Secrets } from "../tenants/secrets.ts";
import type { Teams } from "../tenants/teams.ts";
import { attemptId, instructionsFor, type Needs, SharedNeeds } from "./attempt.ts";
import { readSpec, unfinishedBuilds } from "./build-queries.ts";
import { CANCELLED, verdict } from "./verdict.ts";

interface Parts {
  readonly store: Store;
  readonly events: FarmEvents;
  readonly allocator: Allocator;
  readonly scheduler: Scheduler;
  readonly tasks: Tasks;
  readonly teams: Teams;
  readonly secrets: Secrets;
  readonly ids: Ids;
}

interface LiveBuild {
  row: BuildRow;
  readonly needs: Needs;
  /** Kept only for a launch that shares the submission's commit, which then need not read it back. */
  freshSpec?: BuildSpec;
}

export type Origin = Pick<SpecRow, "idempotencyKey" | "requestHash"> & Pick<BuildRow, "retryOf">;

/** The builds that have not ended, and every change of a build's state. */
export class Builds implements TaskOwner {
  readonly #parts: Parts;
  readonly #live = new Map<string, LiveBuild>();
  readonly #frameworks = new Map<string, BuildFramework>();
  readonly #needs = new SharedNeeds();

  constructor(parts: Parts) {
    this.#parts = parts;
    parts.tasks.own("build", this);
    parts.teams.guardRemoval((team) => {
      const count = [...this.#live.values()].filter(({ row }) => row.team === team).length;
      return count === 0 ? undefined : `builds that have not ended (${count}): cancel them or let them finish`;
    });
    parts.events.on("teamRemoved", (team) => {
      const framework = this.#frameworks.get(team);
      if (framework) parts.scheduler.unregister(framework.id);
      this.#frameworks.delete(team);
    });
  }

  async restore(): Promise<void> {
    for await (const { row, spec } of unfinishedBuilds(this.#parts.store.db)) {
      const needs = this.#needs.of(spec);
      this.#live.set(row.id, { row, needs });
      const framework = this.#frameworkOf(row.team);
      if (row.state === "queued") framework.enqueue(row, needs);
    }
  }

  /** A build that has not ended, as the leader has it now. That may not be durable yet. */
  get(id: string): BuildRow | undefined {
    return this.#live.get(id)?.row;
  }

  queued(team: string): number {
    return this.#frameworks.get(team)?.queued ?? 0;
  }

  /** Why a build is still queued, worked out now. */
  waiting(build: BuildRow): Waiting {
    const explanation = this.#parts.allocator.explain(build.id);
    if (explanation) return describeWaiting(explanation);
    const pause = build.queuedAt - Date.now();
    const message =
      pause > 0
        ? `attempt ${build.attempt - 1} met an outage; the build rejoins the queue in ${formatDuration(pause)}`
        : "it is leaving the queue now";
    return { reason: "farm_busy", message };
  }

  create(spec: BuildSpec, { retryOf, ...idempotency }: Origin): BuildRow {
    const { store, events, ids } = this.#parts;
    const now = Date.now();
    const row: BuildRow = {
      id: ids.next(),
      team: spec.team,
      name: spec.name,
      state: "queued",
      reason: null,
      message: null,
      exitCode: null,
      agent: null,
      attempt: 1,
      resources: JSON.stringify(spec.resources),
      priority: spec.priority,
      commit: null,
      retryOf,
      cancelRequested: 0,
      retriesUsed: 0,
      excused: 0,
      avoid: "[]",
      submittedAt: now,
      queuedAt: now,
      startedAt: null,
      finishedAt: null,
    };
    const needs = this.#needs.of(spec);
    const build: LiveBuild = { row, needs, freshSpec: spec };
    this.#live.set(row.id, build);
    store.put("specs", { id: row.id, spec: JSON.stringify(spec), ...idempotency });
    store.put("builds", row);
    store.whenDurable(() => {
      // A microtask later, the commit's launches have had their turn.
      queueMicrotask(() => {
        build.freshSpec = undefined;
      });
    });
    this.#frameworkOf(row.team).enqueue(row, needs);
    events.emit("build", row, undefined);
    return row;
  }

  /** A queued build ends at once; a running one when its agent has stopped it. Does nothing to one that has ended. */
  cancel(id: string): void {
    const build = this.#live.get(id);
    if (!build || build.row.cancelRequested) return;
    const row = { ...build.row, cancelRequested: 1 } as const;
    if (row.state === "queued") {
      this.#frameworkOf(row.team).withdraw(id);
      this.#change(build, { ...row, ...CANCELLED, finishedAt: Date.now() });
    } else {
      this.#change(build, row);
      this.#parts.tasks.stop(attemptId(id, row.attempt), { cause: "requested", reason: "The build was cancelled." });
    }
  }

  async instruct(task: Task): Promise<Instructions> {
    const { store, teams, secrets } = this.#parts;
    const spec = this.#live.get(task.owner)?.freshSpec ?? (await readSpec(store.db, task.owner));
    // The permission may have been withdrawn while the build was queued.
    teams.permit(spec.team, capabilitiesFor(spec));
    return instructionsFor(spec, task, secrets);
  }

  progressed(task: Task): void {
    const build = this.#get(task.owner);
    const state = hasRun(task) ? "running" : build.row.state;
    const commit = task.status?.commit ?? build.row.commit;
    if (state !== build.row.state || commit !== build.row.commit) this.#change(build, { ...build.row, state, commit });
  }

  ended(task: EndedTask): void {
    const build = this.#get(task.owner);
    const row = verdict({ ...build.row, commit: task.status?.commit ?? build.row.commit }, build.needs.retries, task);
    this.#change(build, row);
    if (row.state === "queued") this.#frameworkOf(row.team).enqueue(row, build.needs);
  }

  #launch(offer: Offer): void {
    const build = this.#get(offer.request ?? "");
    const { id: owner, team, name, attempt } = build.row;
    const { timeoutMs, preemptible } = build.needs;
    const id = attemptId(owner, attempt);
    const draft = { id, kind: "build", team, owner, name, pools: offer.pools, timeoutMs, preemptible } as const;
    const [task] = this.#parts.tasks.launch(offer, [draft]) ?? [];
    if (!task) throw new Error(`The offer for build ${owner} was void as soon as it was made.`);
    this.#change(build, { ...build.row, state: "starting", agent: task.agent, startedAt: task.startedAt });
  }

  #change(build: LiveBuild, row: BuildRow): void {
    const previous = build.row.state;
    if (row.state !== previous && !canBecome(previous, row.state)) {
      throw new Error(`Build ${row.id} cannot go from ${previous} to ${row.state}.`);
    }
    build.row = row;
    if (hasEnded(row.state)) this.#live.delete(row.id);
    this.#parts.store.put("builds", row);
    this.#parts.events.emit("build", row, previous);
  }

  #get(id: string): LiveBuild {
    const build = this.#live.get(id);
    if (!build) throw new Error(`Build ${id} has work under way, but has ended.`);
    return build;
  }

  #frameworkOf(team: string): BuildFramework {
    const { allocator, scheduler } = this.#parts;
    const framework =
      this.#frameworks.get(team) ??
      new BuildFramework(team, { allocator, scheduler, launch: (offer) => this.#launch(offer) });
    this.#frameworks.set(team, framework);
    return framework;
  }
}
