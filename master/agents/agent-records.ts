import type { Allocator } from "../../allocator/index.ts";
import type { Agent, AgentTask } from "../../protocol/agents.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { ANY_ROLE, sumScalars, toAmounts, totalScalars } from "../../protocol/resources.ts";
import { toTimestamp, toTimestampOrNull } from "../../protocol/units.ts";
import { ID_PATTERN } from "../ids.ts";
import type { Task } from "../tasks/task.ts";
import type { Tasks } from "../tasks/tasks.ts";
import type { Member } from "./member.ts";

const FULL = "It has as many tasks as an agent may, and takes no more until one ends.";

function toAgentTask({ id, kind, team, owner, name, pools, startedAt }: Task): AgentTask {
  const resources = toAmounts(totalScalars(pools));
  return { id, kind, team, owner, name, resources, startedAt: toTimestamp(startedAt) };
}

/** An agent as the API shows it to someone who may see the details of the teams for which `sees` is true. */
export function toAgent(
  member: Member,
  farm: { readonly tasks: Tasks; readonly allocator: Allocator },
  sees: (team: string) => boolean,
): Agent {
  const { name, row, profile } = member;
  const tasks = farm.tasks.on(name);
  const hold = farm.allocator.agent(name)?.hold;
  const { state, message } = member.standing(tasks.length, Date.now(), sees);
  return {
    name,
    state,
    message: message ?? (tasks.length >= LIMITS.tasksPerAgent ? FULL : null),
    version: profile.version,
    attributes: profile.attributes,
    capabilities: profile.capabilities,
    resources: toAmounts(totalScalars(profile.pools)),
    used: toAmounts(sumScalars(tasks.map((task) => totalScalars(task.pools)))),
    ports: profile.pools.flatMap((pool) => pool.ports),
    reservations: profile.pools
      .filter((pool) => pool.role !== ANY_ROLE)
      .map(({ role, scalars, ports }) => ({ role, resources: toAmounts(scalars), ports })),
    running: tasks.length,
    tasks: tasks.filter((task) => sees(task.team)).map(toAgentTask),
    hold: hold
      ? { team: hold.team, build: sees(hold.team) && ID_PATTERN.test(hold.request) ? hold.request : null }
      : null,
    drainDeadline: toTimestampOrNull(row.drainDeadline),
    since: toTimestamp(row.since),
  };
}
