import { type Command, Option } from "commander";
import type { Framework, FrameworkTask } from "../../protocol/frameworks.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { type ClientFlags, clientCommand, connect, PATIENT_MS } from "../connection.ts";
import { examples, wholeNumber } from "../flags/parsers.ts";
import { listCommand, noteMore } from "../listing.ts";
import { logPrinter } from "../terminal/log-output.ts";
import { present } from "../terminal/output.ts";
import { ago, amounts, elapsed, fields, table } from "../terminal/table.ts";

interface PageFlags extends ClientFlags {
  readonly limit: number;
  readonly cursor?: string;
}

interface LogFlags extends ClientFlags {
  readonly follow?: boolean;
  readonly tailBytes?: number;
}

const paged = (command: Command, states: string[]) =>
  command
    .addOption(new Option("--state <state>", "Only these").choices(states))
    .option("-n, --limit <count>", "How many", wholeNumber(1, LIMITS.pageSize), 50)
    .option("--cursor <cursor>", "Go on from where an earlier listing stopped");

export function define(command: Command): void {
  command.addHelpText(
    "after",
    examples("evenkeel frameworks tasks 6w1g0d8k00 --state active", "evenkeel frameworks logs 6w1g0d8k00 task-7 -f"),
  );

  paged(listCommand(command, "List outside frameworks, newest first"), ["active", "removed"])
    .option("-t, --team <name>", "Only this team's")
    .action(async (flags: PageFlags & { team?: string; state?: "active" | "removed" }) => {
      const { team, state, limit, cursor } = flags;
      const page = await connect(flags).listFrameworks({ team, state, limit, cursor });
      present(flags, page, () => (page.frameworks.length > 0 ? tabulate(page.frameworks) : "No outside frameworks."));
      noteMore(flags, page.next);
    });

  clientCommand(command.command("show <id>"))
    .description("Show a framework")
    .action(async (id: string, flags: ClientFlags) => {
      const framework = await connect(flags).getFramework(id);
      present(flags, framework, () => describe(framework));
    });

  paged(clientCommand(command.command("tasks <id>")), ["active", "ended"])
    .description("List a framework's tasks, newest first")
    .action(async (id: string, flags: PageFlags & { state?: "active" | "ended" }) => {
      const { state, limit, cursor } = flags;
      const page = await connect(flags).listFrameworkTasks(id, { state, limit, cursor });
      present(flags, page, () => (page.tasks.length > 0 ? tabulateTasks(page.tasks) : "No tasks."));
      noteMore(flags, page.next);
    });

  clientCommand(command.command("logs <id> <task>"), PATIENT_MS)
    .description("Print the log of a task, named by the farm's id for it or by its framework's")
    .option("-f, --follow", "Go on until the task has ended")
    .option("--tail-bytes <bytes>", "Start this far from the end", wholeNumber(0))
    .action(printLog);

  clientCommand(command.command("teardown <id>"))
    .description("Remove a framework for good, and kill its tasks")
    .action(async (id: string, flags: ClientFlags) => {
      const framework = await connect(flags).tearDownFramework(id);
      const stopping = framework.running > 0 ? ` Tasks still being stopped: ${framework.running}.` : "";
      present(flags, framework, () => `Framework ${id} is removed.${stopping}`);
    });
}

async function printLog(id: string, task: string, flags: LogFlags): Promise<void> {
  const print = logPrinter(flags);
  const from = { follow: flags.follow, tail: flags.tailBytes };
  for await (const bytes of connect(flags).readFrameworkLog(id, task, from)) await print(bytes);
}

const tabulate = (frameworks: readonly Framework[]) =>
  table(frameworks, {
    ID: (framework) => framework.id,
    TEAM: (framework) => framework.team,
    STATE: (framework) => framework.state,
    TASKS: (framework) => framework.running,
    HOLDS: (framework) => amounts(framework.held),
    JOINED: (framework) => ago(framework.createdAt),
    NAME: (framework) => framework.name,
  });

const tabulateTasks = (tasks: readonly FrameworkTask[]) =>
  table(tasks, {
    ID: (task) => task.id,
    STATE: (task) => task.state,
    REASON: (task) => (task.reason === "exit_code" ? `exit ${task.exitCode}` : task.reason),
    AGENT: (task) => task.agent,
    LAUNCHED: (task) => ago(task.startedAt),
    TOOK: elapsed,
    "CLIENT'S ID": (task) => task.clientId,
    NAME: (task) => task.name,
  });

const describe = (framework: Framework) =>
  fields({
    Framework: framework.id,
    "Client's id": framework.clientId === framework.id ? null : framework.clientId,
    Name: framework.name,
    Team: framework.team,
    State: framework.state,
    Note: framework.message,
    "Must be back by": framework.removeAt,
    Joined: ago(framework.createdAt),
    Tasks: framework.running,
    Holds: amounts(framework.held),
    "Open offers": framework.offers,
  });
