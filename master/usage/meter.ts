import { setTimeout as pause } from "node:timers/promises";
import type { Allocator } from "../../allocator/index.ts";
import { attemptId } from "../builds/attempt.ts";
import type { FarmEvents } from "../farm-events.ts";
import type { Store } from "../store/store.ts";
import type { BuildRow, RollupRow } from "../store/tables.ts";
import { fromTaskRow } from "../tasks/task.ts";
import type { Tasks } from "../tasks/tasks.ts";
import { type Holding, type Milestone, tallyActivity } from "./activity.ts";
import { STEPS, startOf, WHOLE_FARM } from "./periods.ts";
import { expiredRollups, rolledUp } from "./rollups.ts";
import { Tally } from "./tally.ts";

interface Parts {
  readonly store: Store;
  readonly events: FarmEvents;
  readonly allocator: Allocator;
  readonly tasks: Tasks;
}

interface Progress {
  readonly until: number;
  /** A stretch after `until` that has been stored for the teams up to this one, in the order of their names. */
  readonly begun?: { readonly to: number; readonly team: string };
}

const SETTING = "usage_progress";
const INTERVAL_MS = 10_000;
/** Readers may make the meter run early, but for no more than about a twentieth of the time. */
const REST_FACTOR = 20;
const LONGEST_READER_WAIT_MS = 500;
/** Writing a thousand teams' rows at once would hold up every request for a tenth of a second. */
const TEAMS_PER_COMMIT = 32;

/**
 * Rolls usage up by team and period. An event is only noted; the sums are done every few seconds, and committed together
 * with the time that they reach. After a crash the notes since then are rebuilt from the stored tasks and builds, so
 * nothing is lost or counted twice.
 */
export class Meter {
  readonly #parts: Parts;
  #progress: Progress = { until: Date.now() };
  #ended: Holding[] = [];
  #milestones: Milestone[] = [];
  #running: Promise<void> = Promise.resolve();
  #next: Promise<void> | undefined;
  #restedAt = 0;

  constructor(parts: Parts) {
    this.#parts = parts;
    parts.events.on("task", ({ team, pools, startedAt, finishedAt }, change) => {
      if (change === "ended") this.#ended.push({ team, pools, startedAt, finishedAt });
    });
    parts.events.on("build", (build, previous) => {
      const { team, attempt, submittedAt, startedAt: at } = build;
      if (previous === "queued" && attempt === 1 && at !== null)
        this.#milestones.push({ team, at, waitedMs: at - submittedAt });
      this.#noteEnd(build);
    });
  }

  /** All that happened before this time is in the stored rows. */
  get until(): number {
    return this.#progress.until;
  }

  async restore(): Promise<void> {
    const { store } = this.#parts;
    const { db } = store;
    const setting = await db.selectFrom("settings").select("value").where("name", "=", SETTING).executeTakeFirst();
    if (setting) this.#progress = JSON.parse(setting.value);
    else this.#commit([], this.#progress);

    const tasks = await db.selectFrom("tasks").selectAll().where("finishedAt", ">=", this.until).execute();
    this.#ended = tasks.map(fromTaskRow);
    const builds = await db
      .selectFrom("builds")
      .select(["team", "state", "finishedAt"])
      .where("finishedAt", ">=", this.until)
      .execute();
    for (const build of builds) this.#noteEnd(build);

    const started = db
      .selectFrom("tasks")
      .innerJoin("builds", "builds.id", "tasks.owner")
      .select(["tasks.id", "owner", "tasks.team", "tasks.startedAt", "submittedAt"])
      .where("tasks.startedAt", ">=", this.until);
    for (const query of [
      started.where("tasks.finishedAt", "is", null),
      started.where("tasks.finishedAt", ">=", this.until),
    ]) {
      for (const { id, owner, team, startedAt: at, submittedAt } of await query.execute()) {
        if (id === attemptId(owner, 1)) this.#milestones.push({ team, at, waitedMs: at - submittedAt });
      }
    }
  }

  start(): void {
    const { store } = this.#parts;
    // A failure has already ended the term, which is how it is reported.
    const timer = setInterval(() => this.#runSoon().catch(() => undefined), INTERVAL_MS);
    store.ended.addEventListener("abort", () => clearInterval(timer));
  }

  /** Brings the stored rows up to now, unless the farm is so busy that the reader would have to wait for its turn. */
  async catchUp(): Promise<void> {
    if (this.#restedAt - performance.now() <= LONGEST_READER_WAIT_MS) await this.#runSoon();
  }

  #noteEnd({ team, state, finishedAt: at }: Pick<BuildRow, "team" | "state" | "finishedAt">): void {
    if (at === null || state === "queued" || state === "starting" || state === "running") return;
    this.#milestones.push({ team, at, outcome: state });
  }

  /** Runs follow one another, and all who ask before one begins share it. */
  #runSoon(): Promise<void> {
    this.#next ??= this.#running.then(async () => {
      await pause(Math.max(2, this.#restedAt - performance.now()), undefined, { ref: false });
      this.#next = undefined;
      await this.#run().catch((error: unknown) => {
        this.#parts.store.end(error);
        throw error;
      });
    });
    this.#running = this.#next;
    return this.#next;
  }

  async #run(): Promise<void> {
    const { store } = this.#parts;
    const now = Date.now();
    let beganAt: number;
    do {
      await store.durable();
      beganAt = performance.now();
      await this.#advance(now);
    } while (this.until < now);
    this.#restedAt = performance.now() + Math.min(INTERVAL_MS, (performance.now() - beganAt) * REST_FACTOR);
    await store.durable();
  }

  /** Meters up to `now`, or to the end of a minute if that comes first. */
  async #advance(now: number): Promise<void> {
    const { store, events, tasks, allocator } = this.#parts;
    const { until: from, begun } = this.#progress;
    const holdings = [...this.#ended, ...tasks.all()];
    const minuteEnd = startOf(from, "minute") + STEPS.minute.ms;
    const to = begun?.to ?? Math.max(from, Math.min(now, minuteEnd));
    const milestones = this.#milestones.filter(({ at }) => at < to);
    this.#milestones = this.#milestones.filter(({ at }) => at >= to);
    this.#ended = this.#ended.filter(({ finishedAt }) => (finishedAt ?? to) > to);

    const tallies = tallyActivity({ holdings, milestones, capacity: allocator.farm().total }, from, to);
    if (tallies.size === 0) {
      // Nothing to store, so an idle farm writes nothing, and a quiet stretch is passed in one step.
      const times = [...holdings.map(({ startedAt }) => startedAt), ...this.#milestones.map(({ at }) => at)];
      const next = times.reduce((earliest, time) => Math.min(earliest, time), now);
      this.#progress = { until: Math.max(to, next) };
      return;
    }

    const farm = new Tally();
    for (const tally of tallies.values()) farm.add(tally);
    const left = [...tallies].filter(([team]) => team > (begun?.team ?? "")).sort(([a], [b]) => (a < b ? -1 : 1));
    while (left.length > TEAMS_PER_COMMIT) {
      const some = left.splice(0, TEAMS_PER_COMMIT);
      this.#commit(await rolledUp(store.db, some, from), { until: from, begun: { to, team: some.at(-1)?.[0] ?? "" } });
      await store.durable();
    }
    for (const key of await expiredRollups(store.db, now)) store.remove("rollups", key);
    this.#commit(await rolledUp(store.db, [...left, [WHOLE_FARM, farm]], from), { until: to });
    if (to === minuteEnd) events.emit("metered");
  }

  #commit(rows: readonly RollupRow[], progress: Progress): void {
    const { store } = this.#parts;
    for (const row of rows) store.put("rollups", row);
    store.put("settings", { name: SETTING, value: JSON.stringify(progress) });
    this.#progress = progress;
  }
}
