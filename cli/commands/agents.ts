import { setTimeout as sleep } from "node:timers/promises";
import type { Command } from "commander";
import type { Agent } from "../../protocol/agents.ts";
import type { Client } from "../client/client.ts";
import { type ClientFlags, clientCommand, connect } from "../connection.ts";
import { Failure } from "../failure.ts";
import { definePull } from "../farm/image-pull.ts";
import { examples } from "../flags/parsers.ts";
import { listCommand } from "../listing.ts";
import { clearProgress, counted, present, showProgress } from "../terminal/output.ts";
import { ago, amount, amounts, fields, table } from "../terminal/table.ts";

interface DrainFlags extends ClientFlags {
  readonly deadline?: string;
  readonly wait?: boolean;
}

const NO_AGENTS = 'No agents. Start one with "evenkeel agent --master URL".';

export function define(command: Command): void {
  command.addHelpText(
    "after",
    examples(
      "evenkeel agents drain host-7 --deadline 30m --wait",
      "evenkeel agents pull node:22 --constraint os=linux",
    ),
  );

  listCommand(command, "List the agents, with what is in use on each").action(async (flags: ClientFlags) => {
    const agents = await connect(flags).listAgents();
    present(flags, { agents }, () => (agents.length > 0 ? tabulate(agents) : NO_AGENTS));
  });

  clientCommand(command.command("show <name>"))
    .description("Show an agent, with its reservations and tasks")
    .action(async (name: string, flags: ClientFlags) => {
      const agent = await connect(flags).getAgent(name);
      present(flags, agent, () => describe(agent));
    });

  clientCommand(command.command("drain <name>"))
    .description("Give an agent no more work")
    .option("--deadline <duration>", "After this long, stop what still runs and requeue it")
    .option("--wait", "Wait until nothing runs on it")
    .action(async (name: string, flags: DrainFlags) => {
      const client = connect(flags);
      const draining = await client.drainAgent(name, { deadline: flags.deadline });
      const agent = flags.wait ? await emptied(client, draining) : draining;
      present(flags, agent, () => status(agent));
    });

  clientCommand(command.command("resume <name>"))
    .description("Let an agent take work again")
    .action(async (name: string, flags: ClientFlags) => {
      const agent = await connect(flags).resumeAgent(name);
      present(flags, agent, () => status(agent));
    });

  clientCommand(command.command("remove <name>").aliases(["delete", "rm"]))
    .description("Forget an agent and revoke its credential")
    .action(async (name: string, flags: ClientFlags) => {
      await connect(flags).deleteAgent(name);
      present(flags, { deleted: name }, () => `Removed agent ${name}.`);
    });

  definePull(command.command("pull"));
}

async function emptied(client: Client, draining: Agent): Promise<Agent> {
  try {
    for (let agent = draining; ; agent = await client.getAgent(agent.name)) {
      if (agent.state === "online") throw new Failure("failed", `${agent.name} was resumed before it had drained.`);
      if (agent.running === 0) return agent;
      showProgress(status(agent));
      await sleep(1000);
    }
  } finally {
    clearProgress();
  }
}

const status = ({ name, state, running }: Agent) =>
  `Agent ${name} is ${state}, with ${counted(running, "task")} running.`;

const inUse = ({ used, resources }: Agent, resource: string) =>
  `${amount(resource, used[resource] ?? 0)}/${amount(resource, resources[resource] ?? 0)}`;

const attributes = (agent: Agent) =>
  Object.entries(agent.attributes)
    .map((entry) => entry.join(":"))
    .join(";");

const ranges = (ports: Agent["ports"]) => ports.map((range) => range.join("-")).join();

const tabulate = (agents: readonly Agent[]) =>
  table(agents, {
    AGENT: (agent) => agent.name,
    STATE: (agent) => agent.state,
    TASKS: (agent) => agent.running,
    CPUS: (agent) => inUse(agent, "cpus"),
    MEMORY: (agent) => inUse(agent, "mem"),
    RUNS: (agent) => agent.capabilities.join(),
    ATTRIBUTES: attributes,
    ...(agents.some((agent) => agent.message) && { NOTE: (agent: Agent) => agent.message }),
  });

function describe(agent: Agent): string {
  const reservations = agent.reservations.map(({ role, resources, ports }) => [
    `Reserved for ${role}`,
    [amounts(resources), ports.length > 0 && `ports:[${ranges(ports)}]`].filter(Boolean).join(";"),
  ]);
  const summary = fields({
    Agent: agent.name,
    State: agent.state,
    Note: agent.message,
    Since: ago(agent.since),
    "Drain deadline": agent.drainDeadline,
    "Held for": agent.hold && [agent.hold.team, agent.hold.build].join(" "),
    Version: agent.version,
    Runs: agent.capabilities.join(),
    Attributes: attributes(agent),
    "In use": Object.keys(agent.resources)
      .map((resource) => `${resource} ${inUse(agent, resource)}`)
      .join(", "),
    Ports: ranges(agent.ports),
    ...Object.fromEntries(reservations),
  });
  if (agent.tasks.length === 0) return summary;
  const tasks = table(agent.tasks, {
    TASK: (task) => task.id,
    KIND: (task) => task.kind,
    TEAM: (task) => task.team,
    RESOURCES: (task) => amounts(task.resources),
    STARTED: (task) => ago(task.startedAt),
    NAME: (task) => task.name,
  });
  return `${summary}\n\n${tasks}`;
}
