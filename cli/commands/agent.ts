import { hostname } from "node:os";
import { resolve } from "node:path";
import type { Command } from "commander";
import { Name } from "../../protocol/fields.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { AGENT_DEFAULTS } from "../../protocol/options.ts";
import { Failure } from "../failure.ts";
import { AGENT_WORK_DIR, type AgentFlags, addAgentFlags, agentOptions } from "../flags/agent-flags.ts";
import { logLevelOption, secretVariable } from "../flags/master-flags.ts";
import { masterUrls } from "../flags/parsers.ts";
import { matching } from "../flags/schema-parsers.ts";
import { addServiceCommands } from "../service/commands.ts";
import { AGENT_SERVICE } from "../service/service.ts";
import { catchInterruption } from "../terminal/interruption.ts";

interface Flags extends AgentFlags {
  readonly master?: readonly string[];
  readonly name?: string;
  readonly workDir: string;
  readonly ca?: string;
}

const NOTES = `
The first start needs EVENKEEL_JOIN_TOKEN, from join-token in the master's data directory.
Stopping the agent leaves its tasks running, and the next start adopts them.`;

export function define(command: Command): void {
  addFlags(command, AGENT_WORK_DIR).addHelpText("after", NOTES).action(serve);
  addServiceCommands(command, AGENT_SERVICE, addFlags);
}

function addFlags(command: Command, workDir: string): Command {
  command
    .option("--master <urls>", "The masters, with commas between (required)", masterUrls)
    .option("--name <name>", "Unique in the farm (default: the host's name)", matching(Name))
    .option("--work-dir <dir>", "Where workspaces, caches and the agent's credential are kept", workDir)
    .option("--ca <file>", "Trust this certificate authority")
    .addOption(logLevelOption(AGENT_DEFAULTS.logLevel));
  return addAgentFlags(command, AGENT_DEFAULTS.runtimes);
}

async function serve(flags: Flags): Promise<void> {
  if (!flags.master) throw new Failure("usage", "name the farm with --master URL, or EVENKEEL_MASTER.");
  const interruption = catchInterruption();
  const { startAgent } = await import("../../agent/agent.ts");
  const agent = await startAgent({
    ...agentOptions(flags),
    masters: flags.master,
    name: flags.name ?? hostname().slice(0, LIMITS.nameLength),
    workDir: resolve(flags.workDir),
    joinToken: secretVariable("EVENKEEL_JOIN_TOKEN"),
    caFile: flags.ca,
  });
  try {
    await Promise.race([interruption.happened, agent.stopped]);
  } finally {
    await agent.stop();
  }
}
