import { mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Command } from "commander";
import { messageOf } from "../../protocol/errors.ts";
import type { RunningAgent, RunningMaster } from "../../protocol/options.ts";
import { announceDev } from "../dev-record.ts";
import { Failure } from "../failure.ts";
import { type AgentFlags, addAgentFlags, agentOptions } from "../flags/agent-flags.ts";
import { addMasterFlags, logLevelOption, type MasterFlags, masterOptions } from "../flags/master-flags.ts";
import { catchInterruption } from "../terminal/interruption.ts";
import { note, print } from "../terminal/output.ts";
import { shellWord } from "../terminal/shell-words.ts";

export function define(command: Command): void {
  command.description("Run a master and one agent in one process. Your other commands find it by themselves.");
  addMasterFlags(command, ".evenkeel/dev");
  addAgentFlags(command, ["docker", "process"])
    .optionsGroup("Options:")
    .addOption(logLevelOption("warn"))
    .action(serve);
}

async function serve(flags: MasterFlags & AgentFlags): Promise<void> {
  const interruption = catchInterruption();
  const options = { ...masterOptions(flags), defaultTeam: "default" };
  makeIgnoredDirectory(options.dataDir);
  const { startMaster } = await import("../../master/master.ts");
  const { startAgent } = await import("../../agent/agent.ts");
  const master = await startMaster(options);
  try {
    const url = master.url.replace(/\/\/(0\.0\.0\.0|\[::\]):/, "//127.0.0.1:");
    const { joinToken } = master;
    const workDir = join(options.dataDir, "agent");
    const given = agentOptions(flags);
    // Apps are shown at their agent's name unless it has an address, and "dev" is no host's name.
    const attributes = { address: new URL(url).hostname.replace(/^\[|\]$/g, ""), ...given.attributes };
    const agent = await startAgent({ ...given, attributes, masters: [url], name: "dev", workDir, joinToken });
    const ended = Promise.race([interruption.happened, master.stopped, agent.stopped]);
    try {
      await Promise.race([agent.connected, ended]);
      if (interruption.signal.aborted) return;
      const withdraw = announce(url, master.adminToken);
      print(welcome({ ...master, url }, agent, options.dataDir, flags.runtimes.includes("docker")));
      await ended.finally(withdraw);
      note("stopping");
    } finally {
      await agent.stop({ killTasks: true });
    }
  } finally {
    await master.stop();
  }
}

/** It usually lies in a project, and its tokens must not be committed, or uploaded by `evenkeel run`. */
function makeIgnoredDirectory(directory: string): void {
  try {
    mkdirSync(directory, { recursive: true });
    if (readdirSync(directory).length === 0) writeFileSync(join(directory, ".gitignore"), "*\n");
  } catch (cause) {
    throw new Failure("setup", `cannot use the data directory: ${messageOf(cause)}. Choose another with --data-dir.`);
  }
}

function announce(url: string, token: string): () => void {
  try {
    return announceDev(url, token);
  } catch (error) {
    note(`other commands will need EVENKEEL_URL and EVENKEEL_TOKEN to find this farm: ${messageOf(error)}`);
    return () => {};
  }
}

/** From a checkout there is no `evenkeel` on the PATH, and the line to paste has to work all the same. */
function ownCommand(): string {
  const script = process.argv[1] ?? "";
  if (process.env.npm_command === "exec") return "npx evenkeel";
  if (process.env.PATH?.split(":").some((directory) => join(directory, "evenkeel") === script)) return "evenkeel";
  return `node ${shellWord(script)}`;
}

function welcome(
  { url, adminToken }: RunningMaster,
  agent: RunningAgent,
  dataDir: string,
  wantsDocker: boolean,
): string {
  const { capabilities, warnings } = agent.condition();
  const docker = capabilities.includes("docker")
    ? "an engine answers, so builds that name an image run in it"
    : `${wantsDocker ? "no engine answers" : "left out by --runtimes"}, so builds that name an image will wait`;
  const image = capabilities.includes("process") ? "" : " --image alpine";
  return [
    `evenkeel is ready at ${url}`,
    "",
    `  Board   ${url}/#token=${encodeURIComponent(adminToken)}`,
    `  Data    ${dataDir}`,
    `  Docker  ${docker}`,
    ...warnings.map((warning) => `          ${warning}`),
    "",
    "Run a first build from another terminal:",
    "",
    `  ${ownCommand()} run${image} -- echo hello from the farm`,
    "",
    "Ctrl-C stops the farm and its builds.",
  ].join("\n");
}
