import { Problem } from "../../../protocol/problems.ts";
import type { OutsideFrameworkRow } from "../../store/tables.ts";
import type { EndedTask, Task } from "../../tasks/task.ts";
import type { Instructions, TaskOwner } from "../../tasks/tasks.ts";
import type { Secrets } from "../../tenants/secrets.ts";
import type { Teams } from "../../tenants/teams.ts";
import { type FrameworkParts, OutsideFramework } from "./outside-framework.ts";
import { readByClientId, readInstructions, readUnsettled } from "./outside-queries.ts";
import { endingOf } from "./outside-records.ts";
import { forbidden } from "./vetting.ts";
import { OUTSIDE_LIMITS, type Profile } from "./vocabulary.ts";

interface Parts extends Omit<FrameworkParts, "trustOf" | "roomFor" | "forget"> {
  readonly teams: Teams;
  readonly secrets: Secrets;
  readonly contact: string;
  readonly agentTimeoutMs: number;
}

/** The least time, in agent timeouts, that a new leader gives each client to come back. The break was not its doing. */
const TIMEOUTS_TO_RETURN = 10;

/** The outside frameworks that have not been removed, or whose tasks have yet to end. */
export class OutsideFrameworks implements TaskOwner {
  /** How many of their tasks have come to each state in this term. */
  readonly endings = { succeeded: 0, failed: 0, killed: 0, lost: 0 };
  readonly #parts: Parts & FrameworkParts;
  readonly #live = new Map<string, OutsideFramework>();

  constructor(parts: Parts) {
    const { store, events, tasks, teams, agents, contact } = parts;
    this.#parts = {
      ...parts,
      trustOf: (team) => ({ team, allow: teams.get(team).allow, contact }),
      roomFor: (team) =>
        this.list(team).reduce<number>((left, { book }) => left - book.size, OUTSIDE_LIMITS.tasksPerTeam),
      forget: ({ id }) => this.#live.delete(id),
    };
    tasks.own("outside", this);
    teams.guardRemoval((team) => {
      const { length } = this.list(team);
      return length === 0
        ? undefined
        : `outside frameworks (${length}): end them with \`evenkeel frameworks teardown\``;
    });
    events.on("agent", (name) => {
      if (agents.find(name)?.row.standing !== "member")
        for (const each of this.list()) each.connection?.agentLost(name);
    });
    store.ended.addEventListener("abort", () => {
      for (const framework of this.list()) framework.abandon();
    });
  }

  async restore(): Promise<void> {
    const { store, agentTimeoutMs } = this.#parts;
    const { frameworks, tasks } = await readUnsettled(store.db);
    store.ended.throwIfAborted();
    for (const row of frameworks) {
      const framework = this.#add(row);
      const left = row.removeAt === null ? row.failoverMs : row.removeAt - Date.now();
      if (row.removedAt === null) framework.awaitClient(Math.max(left, TIMEOUTS_TO_RETURN * agentTimeoutMs));
    }
    for (const { row, task } of tasks) this.#live.get(task.owner)?.book.add(row, task);
  }

  get(id: string): OutsideFramework | undefined {
    return this.#live.get(id);
  }

  /** One team's, or all. */
  list(team?: string): OutsideFramework[] {
    return [...this.#live.values()].filter((framework) => team === undefined || framework.team === team);
  }

  /** Client ids are each team's own. */
  find(team: string, clientId: string): OutsideFramework | undefined {
    return this.list(team).find(({ row }) => row.clientId === clientId && row.removedAt === null);
  }

  /** Connects a client to the framework that it names, which is new if the farm has never seen that id. */
  async connect(team: string, clientId: string | undefined, profile: Profile) {
    const { store } = this.#parts;
    // A removal must be committed before it can be read.
    await store.durable();
    const stored = clientId === undefined ? undefined : await readByClientId(store.db, team, clientId);
    if (store.ended.aborted) throw new Problem("unavailable", "This master no longer leads. Try again shortly.");
    const live = clientId === undefined ? undefined : this.find(team, clientId);
    if (stored && !live) throw new Problem("not_found", `Framework has been removed. ${stored.message ?? ""}`.trim());
    const framework = live ?? this.#create(team, clientId, profile);
    return { framework, connection: framework.connect(profile) };
  }

  async instruct(task: Task): Promise<Instructions> {
    const { store, secrets, trustOf } = this.#parts;
    const instructions = await readInstructions(store.db, task.id);
    if (!instructions) throw new Problem("not_found", "The task has ended.");
    // The permission may have been withdrawn while the agent was away.
    const trust = trustOf(task.team);
    const ban = forbidden(instructions, trust);
    if (ban) throw new Problem("not_allowed", ban);
    const registries = instructions.image === undefined ? [] : secrets.logins(task.team);
    const downloads = instructions.downloads?.map((download) => ({
      ...download,
      local: trust.allow.includes("process"),
    }));
    return { ...instructions, registries, downloads };
  }

  progressed(task: Task): void {
    this.#live.get(task.owner)?.changed(task);
  }

  ended(task: EndedTask): void {
    this.endings[endingOf(task.outcome)]++;
    this.#parts.store.remove("outside_specs", { id: task.id });
    this.progressed(task);
  }

  #create(team: string, clientId: string | undefined, profile: Profile): OutsideFramework {
    const most = OUTSIDE_LIMITS.frameworksPerTeam;
    if (this.list(this.#parts.teams.get(team).name).length >= most) {
      const advice = "End one with `evenkeel frameworks teardown`.";
      throw new Problem("in_use", `Team ${team} has ${most} frameworks, which is the limit. ${advice}`);
    }
    const id = this.#parts.ids.next();
    const untouched = { createdAt: Date.now(), removeAt: null, removedAt: null, message: null };
    return this.#add({ id, team, clientId: clientId ?? id, ...profile, ...untouched });
  }

  #add(row: OutsideFrameworkRow): OutsideFramework {
    const framework = new OutsideFramework(row, this.#parts);
    this.#live.set(row.id, framework);
    return framework;
  }
}
