import type { BaseLogger } from "pino";
import type { Allocator } from "../../allocator/index.ts";
import type { Condition, Enrolment, Hello } from "../../protocol/agent-messages.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { didYouMean } from "../../protocol/near-miss.ts";
import { Problem } from "../../protocol/problems.ts";
import { formatDuration } from "../../protocol/units.ts";
import type { FarmEvents } from "../farm-events.ts";
import type { Store } from "../store/store.ts";
import type { AgentRow } from "../store/tables.ts";
import type { Tasks } from "../tasks/tasks.ts";
import { hashToken } from "../tenants/cipher.ts";
import { requireRoom } from "../tenants/quota.ts";
import { BEATS_OF_SILENCE, type Link, type Links } from "./link.ts";
import { Member, NO_PROFILE, type Profile } from "./member.ts";

/** So that lost and removed hosts do not pile up. One that comes back later must enrol again. */
const FORGET_AFTER_MS = 7 * 24 * 3_600_000;

const TASKS_GAINED = { launched: 1, progressed: 0, ended: -1 };

export const REMOVED =
  "This agent was removed from the farm. To join again, start it with an empty work directory and the join token.";

interface Parts {
  readonly store: Store;
  readonly events: FarmEvents;
  readonly allocator: Allocator;
  readonly tasks: Tasks;
  readonly links: Links;
  readonly log: BaseLogger;
  readonly agentTimeoutMs: number;
  readonly beatMs: number;
}

/** The farm's agents: who they are, whether they are there, and whether they take work. */
export class Agents {
  readonly #parts: Parts;
  readonly #members = new Map<string, Member>();
  readonly #byCredential = new Map<string, Member>();
  readonly #taskCounts = new WeakMap<Member, number>();

  constructor(parts: Parts) {
    this.#parts = parts;
    parts.events.on("task", (task, change) => {
      const member = this.#members.get(task.agent);
      if (!member) return;
      const wasFull = this.#isFull(member);
      this.#taskCounts.set(member, (this.#taskCounts.get(member) ?? 0) + TASKS_GAINED[change]);
      const setAside = member.probation.observe(task, Date.now());
      if (setAside) parts.log.warn({ agent: member.name, outcome: task.outcome }, "agent set aside");
      const mayBeDrained = change === "ended" && member.row.draining;
      if (setAside || mayBeDrained || wasFull !== this.#isFull(member)) this.#review(member);
    });
  }

  get silenceMs(): number {
    return this.#parts.beatMs * BEATS_OF_SILENCE;
  }

  async restore(): Promise<void> {
    for (const row of await this.#parts.store.db.selectFrom("agents").selectAll().execute()) {
      // A member's link broke with the last term, however long ago it was made.
      this.#add(new Member(row.standing === "member" ? { ...row, since: Date.now() } : row));
    }
  }

  /** Once the tasks have been restored. Every agent gets the whole timeout from now on to come back. */
  start(): void {
    for (const member of this.#members.values()) {
      this.#taskCounts.set(member, this.#parts.tasks.on(member.name).length);
      this.#review(member);
      this.#startBeating(member);
    }
  }

  list(): Member[] {
    return [...this.#members.values()].filter(({ row }) => row.standing !== "removed");
  }

  find(name: string): Member | undefined {
    const member = this.#members.get(name);
    return member?.row.standing === "removed" ? undefined : member;
  }

  get(name: string): Member {
    const member = this.find(name);
    if (member) return member;
    const names = this.list().map((other) => other.name);
    throw new Problem("not_found", `There is no agent ${name}.${didYouMean(name, names)}`);
  }

  identify(credentialHash: string): Member | undefined {
    const member = this.#byCredential.get(credentialHash);
    if (member?.row.standing === "removed") throw new Problem("agent_removed", REMOVED);
    return member;
  }

  /** A name passes to a new credential only once its holder is lost or removed. */
  enrol({ name, credential }: Enrolment): void {
    const credentialHash = hashToken(credential);
    const known = this.identify(credentialHash);
    if (known?.name === name) return;
    if (known) throw Problem.inField("name", `this work directory belongs to the agent ${known.name}.`);
    const holder = this.#members.get(name);
    if (holder?.row.standing === "member") {
      const advice = "Give this one another --name, or remove the other with `evenkeel agents remove`.";
      throw new Problem("name_taken", `Another agent is already named ${name}. ${advice}`);
    }
    if (this.#members.size >= LIMITS.agents) {
      const present = this.list().filter(({ row }) => row.standing === "member");
      requireRoom("The farm", present.length, "agents", LIMITS.agents);
    }
    if (holder) this.#byCredential.delete(holder.row.credentialHash);
    const profile = JSON.stringify(NO_PROFILE);
    const fresh = { standing: "member", draining: 0, drainDeadline: null, since: Date.now() } as const;
    const member = new Member({ name, credentialHash, profile, ...fresh });
    this.#add(member);
    this.#save(member);
    this.#startBeating(member);
  }

  /** Stores what a connecting agent says of itself. That this commit succeeds proves that this master still leads. */
  async introduce(member: Member, { version, pools, attributes, condition }: Hello): Promise<void> {
    member.silentMs = 0;
    member.row = { ...member.row, standing: "member", since: Date.now() };
    this.#setProfile(member, { version, pools, attributes, capabilities: condition.capabilities });
    await this.#parts.store.durable();
  }

  connect(member: Member, link: Link, { session, condition, tasks: held }: Hello): void {
    const { links, tasks, log } = this.#parts;
    member.connection?.link.drop("the agent opened another link");
    member.connection = { link, session, unhealthy: undefined };
    links.set(member.name, link);
    link.closed.addEventListener("abort", () => this.#disconnect(member, link));
    log.info({ agent: member.name }, "agent connected");
    tasks.reconcile(member.name, held);
    this.setCondition(member, condition);
  }

  setCondition(member: Member, { capabilities, unhealthy, warm }: Condition): void {
    if (member.connection) member.connection.unhealthy = unhealthy;
    if (capabilities.join() !== member.profile.capabilities.join()) {
      this.#setProfile(member, { ...member.profile, capabilities });
    }
    this.#parts.allocator.setWarm(member.name, warm);
    this.#review(member);
  }

  drain(member: Member, deadline: number | null): void {
    this.#save(member, { draining: 1, drainDeadline: deadline });
  }

  /** Also ends the pause of an agent that was set aside. */
  resume(member: Member): void {
    member.probation.forgive();
    this.#save(member, { draining: 0, drainDeadline: null });
  }

  remove(member: Member): void {
    const link = member.connection?.link;
    this.#expel(member, "removed", `The agent ${member.name} was removed from the farm.`);
    this.#parts.store.whenDurable(() => link?.refuse("agent_removed", REMOVED));
  }

  #disconnect(member: Member, link: Link): void {
    const { links, store, log, beatMs } = this.#parts;
    member.connection = undefined;
    links.delete(member.name);
    if (store.ended.aborted) return;
    member.silentMs = Math.max(0, link.silentBeats - 1) * beatMs;
    member.row = { ...member.row, since: Date.now() };
    log.info({ agent: member.name, why: String(link.closed.reason?.message) }, "agent disconnected");
    this.#review(member);
  }

  /** Each agent has its own phase: pinging thousands in one turn would hold up every request. */
  #startBeating(member: Member): void {
    const { store, beatMs } = this.#parts;
    const beat = () => {
      if (store.ended.aborted || this.#members.get(member.name) !== member) return;
      this.#beat(member);
      setTimeout(beat, beatMs).unref();
    };
    setTimeout(beat, Math.random() * beatMs).unref();
  }

  #beat(member: Member): void {
    const { store, events, log, agentTimeoutMs, beatMs } = this.#parts;
    if (member.connection) {
      member.connection.link.beat();
    } else if (member.row.standing === "member") {
      // The first beat after a disconnection may come at once, so it does not count.
      if (member.silentMs >= agentTimeoutMs) {
        log.warn({ agent: member.name }, "agent lost");
        this.#expel(member, "lost", `The agent ${member.name} was silent for ${formatDuration(agentTimeoutMs)}.`);
      }
      member.silentMs += beatMs;
    } else if (Date.now() - member.row.since > FORGET_AFTER_MS) {
      this.#members.delete(member.name);
      this.#byCredential.delete(member.row.credentialHash);
      store.remove("agents", member.row);
      events.emit("agent", member.name);
    }
  }

  #expel(member: Member, standing: "lost" | "removed", why: string): void {
    const wasMember = member.row.standing === "member";
    this.#parts.tasks.loseAllOn(member.name, why);
    if (wasMember) this.#parts.allocator.removeAgent(member.name);
    this.#save(member, { standing, since: standing === "removed" ? Date.now() : member.row.since });
  }

  /** An agent names all its tasks in its hello, and with too many for one message it could never reconnect. */
  #isFull(member: Member): boolean {
    return (this.#taskCounts.get(member) ?? 0) >= LIMITS.tasksPerAgent;
  }

  #add(member: Member): void {
    this.#members.set(member.name, member);
    this.#byCredential.set(member.row.credentialHash, member);
    if (member.row.standing === "member") this.#parts.allocator.addAgent({ id: member.name, ...member.profile });
  }

  #setProfile(member: Member, profile: Profile): void {
    member.profile = profile;
    this.#parts.allocator.addAgent({ id: member.name, ...profile });
    this.#save(member, { profile: JSON.stringify(profile) });
  }

  #save(member: Member, change: Partial<AgentRow> = {}): void {
    member.row = { ...member.row, ...change };
    this.#parts.store.put("agents", member.row);
    this.#review(member);
  }

  /** Acts on the agent's present state, and arranges to look again when time alone will have changed it. */
  #review(member: Member): void {
    const { store, events, allocator, tasks } = this.#parts;
    const { name, row } = member;
    const now = Date.now();
    clearTimeout(member.alarm);
    if (row.standing === "member" && !store.ended.aborted) {
      allocator.setAccepting(name, member.standing(0, now).state === "online" && !this.#isFull(member));
      if (row.drainDeadline !== null && row.drainDeadline <= now) {
        const reason = `The agent ${name} was drained, and the deadline passed.`;
        for (const task of tasks.on(name)) tasks.stop(task.id, { cause: "drained", reason });
      }
      const ahead = [row.drainDeadline ?? 0, member.probation.aside(now)?.until ?? 0].filter((time) => time > now);
      if (ahead.length > 0) member.alarm = setTimeout(() => this.#review(member), Math.min(...ahead) - now).unref();
    }
    events.emit("agent", name);
  }
}
