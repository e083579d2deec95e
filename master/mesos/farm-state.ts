/** What Mesos' monitoring tools read. It has the older words, such as `slave`, because they do. */
import { ANY_ROLE, type Pool, type Scalars, toAmounts, totalScalars } from "../../protocol/resources.ts";
import type { Member } from "../agents/member.ts";
import type { Farm } from "../farm.ts";
import type { OutsideFramework } from "../frameworks/outside/outside-framework.ts";
import type { Progress } from "../frameworks/outside/vocabulary.ts";
import { hasRun } from "../tasks/task.ts";
import { AGENT_PORT, attributesOf, type MasterAddress, MESOS_VERSION, masterInfo } from "./events.ts";
import { verdictOf } from "./task-status.ts";

type Sees = (team: string) => boolean;

const NOTHING = { cpus: 0, mem: 0, disk: 0, gpus: 0 };

const amounts = (scalars: Scalars = {}): Record<string, number> => ({ ...NOTHING, ...toAmounts(scalars) });

function resources(pools: readonly Pool[]) {
  const ports = pools.flatMap((pool) => pool.ports).map((range) => range.join("-"));
  return { ...amounts(totalScalars(pools)), ports: ports.length > 0 ? `[${ports.join(", ")}]` : undefined };
}

const membersOf = ({ agents }: Farm) => agents.list().filter(({ row }) => row.standing === "member");
const frameworksOf = ({ outside }: Farm) => outside.list().filter(({ row }) => row.removedAt === null);
const isActive = (member: Member) => member.standing(0, Date.now()).state === "online";
const count = <Item>(items: readonly Item[], test: (item: Item) => unknown) => items.filter(test).length;

function toSlave(member: Member, { allocator }: Farm) {
  const { name, ip, row, profile } = member;
  const report = allocator.agent(name);
  const reserved = profile.pools.filter(({ role }) => role !== ANY_ROLE);
  return {
    id: name,
    hostname: name,
    port: AGENT_PORT,
    pid: `slave(1)@${ip ?? name}:${AGENT_PORT}`,
    active: isActive(member),
    version: MESOS_VERSION,
    registered_time: row.since / 1000,
    attributes: attributesOf(member),
    resources: resources(profile.pools),
    used_resources: amounts(report?.used),
    offered_resources: amounts(report?.offered),
    unreserved_resources: resources(profile.pools.filter(({ role }) => role === ANY_ROLE)),
    reserved_resources: Object.fromEntries(reserved.map((pool) => [pool.role, resources([pool])])),
  };
}

function toTask(progress: Progress, frameworkId: string) {
  const { clientId, task } = progress;
  const { state } = verdictOf(progress, false);
  const latest = task.finishedAt ?? task.status?.timeline.at(-1)?.at ?? task.startedAt;
  return {
    id: clientId,
    name: task.name,
    framework_id: frameworkId,
    executor_id: "",
    slave_id: task.agent,
    state,
    resources: resources(task.pools),
    statuses: [{ state, timestamp: latest / 1000 }],
  };
}

function toFramework({ row, book, connection }: OutsideFramework, { teams }: Farm) {
  const used = book.running().flatMap((task) => task.pools);
  const offered = connection?.offers.flatMap((offer) => offer.pools) ?? [];
  return {
    id: row.clientId,
    name: row.name,
    principal: row.team,
    role: teams.get(row.team).role,
    active: connection !== undefined,
    connected: connection !== undefined,
    failover_timeout: row.failoverMs / 1000,
    registered_time: row.createdAt / 1000,
    resources: amounts(totalScalars([...used, ...offered])),
    used_resources: amounts(totalScalars(used)),
    offered_resources: amounts(totalScalars(offered)),
    tasks: book.all().map((progress) => toTask(progress, row.clientId)),
    completed_tasks: [],
    executors: [],
  };
}

export function farmState(farm: Farm, master: MasterAddress, sees: Sees) {
  const members = membersOf(farm);
  const active = count(members, isActive);
  const pid = `master@${master.ip}:${master.port}`;
  return {
    version: MESOS_VERSION,
    id: master.id,
    pid,
    hostname: master.hostname,
    leader: pid,
    leader_info: masterInfo(master),
    start_time: performance.timeOrigin / 1000,
    activated_slaves: active,
    deactivated_slaves: members.length - active,
    flags: {},
    slaves: members.map((member) => toSlave(member, farm)),
    frameworks: frameworksOf(farm)
      .filter(({ team }) => sees(team))
      .map((framework) => toFramework(framework, farm)),
    completed_frameworks: [],
  };
}

/** Totals, so anyone who may read sees them all. Builds and apps count as tasks: they use the same resources. */
export function metricsSnapshot(farm: Farm): Record<string, number> {
  const [members, frameworks, tasks] = [membersOf(farm), frameworksOf(farm), [...farm.tasks.all()]];
  const report = farm.allocator.farm();
  const used = amounts(report.used);
  const connected = count(frameworks, (framework) => framework.connection);
  const pair = (yes: string, no: string, part: number, whole: number) => ({ [yes]: part, [no]: whole - part });
  const figures: Record<string, number> = {
    elected: 1,
    uptime_secs: process.uptime(),
    outstanding_offers: frameworks.reduce((sum, { connection }) => sum + (connection?.offers.length ?? 0), 0),
    tasks_killing: count(tasks, (task) => task.stop),
    ...pair("tasks_running", "tasks_staging", count(tasks, hasRun), tasks.length),
    ...pair("slaves_active", "slaves_inactive", count(members, isActive), members.length),
    ...pair(
      "slaves_connected",
      "slaves_disconnected",
      count(members, (member) => member.connection),
      members.length,
    ),
    ...pair("frameworks_connected", "frameworks_disconnected", connected, frameworks.length),
    ...pair("frameworks_active", "frameworks_inactive", connected, frameworks.length),
  };
  const { succeeded, failed, killed, lost } = farm.outside.endings;
  Object.assign(figures, { tasks_finished: succeeded, tasks_failed: failed, tasks_killed: killed, tasks_lost: lost });
  for (const [name, total] of Object.entries(amounts(report.total))) {
    const part = used[name] ?? 0;
    Object.assign(figures, {
      [`${name}_total`]: total,
      [`${name}_used`]: part,
      [`${name}_percent`]: total && part / total,
    });
  }
  return Object.fromEntries(Object.entries(figures).map(([name, value]) => [`master/${name}`, value]));
}
