import { resolve } from "node:path";
import type { Command } from "commander";
import type { CheckupOptions, Finding } from "../../agent/checkup/index.ts";
import { codeOf, messageOf } from "../../protocol/errors.ts";
import { AGENT_DEFAULTS } from "../../protocol/options.ts";
import { EXIT_CODES, Failure } from "../failure.ts";
import { AGENT_WORK_DIR, percentage, runtimes } from "../flags/agent-flags.ts";
import { secretVariable } from "../flags/master-flags.ts";
import { masterUrls } from "../flags/parsers.ts";
import { readEnvironmentFile, type Variables, variablesIn } from "../service/environment-file.ts";
import { findUser } from "../service/host.ts";
import { AGENT_SERVICE } from "../service/service.ts";
import { note, present } from "../terminal/output.ts";

interface Flags {
  readonly master?: readonly string[];
  readonly workDir?: string;
  readonly ca?: string;
  readonly runtimes?: readonly string[];
  readonly minFree?: number;
  readonly json?: boolean;
}

const NOTES = `
Run as root on a host with an installed agent, it takes that agent's settings and checks as its user.
Otherwise give it what you would give the agent, with EVENKEEL_JOIN_TOKEN and DOCKER_HOST.`;

export function define(command: Command): void {
  command
    .option("--master <urls>", "The masters, with commas between", masterUrls)
    .option("--work-dir <dir>", "The agent's work directory")
    .option("--ca <file>", "Trust this certificate authority")
    .option("--runtimes <list>", "docker, process, or both", runtimes)
    .option("--min-free <percent>", "How much of the disk must be free", percentage)
    .option("--json", "Print JSON, for scripts")
    .addHelpText("after", NOTES)
    .action(examine);
}

async function examine(flags: Flags): Promise<void> {
  const { checkHost } = await import("../../agent/checkup/index.ts");
  const installed = installedSettings();
  if (Object.keys(installed).length > 0) becomeServiceUser();
  const findings = await checkHost(optionsOf(flags, installed));
  present(flags, { findings }, () => findings.map(describe).join("\n"));
  if (findings.some(({ state }) => state === "failed")) process.exitCode = EXIT_CODES.setup;
}

function installedSettings(): Variables {
  try {
    return variablesIn(readEnvironmentFile(AGENT_SERVICE.environmentFile));
  } catch (error) {
    if (codeOf(error) !== "EACCES") throw error;
    note("an agent is installed here. To check it with its own settings, run this as root.");
    return {};
  }
}

/** Root can use any socket and any directory, which would hide what the agent cannot. */
function becomeServiceUser(): void {
  const { name, environmentFile } = AGENT_SERVICE;
  const user = process.getuid?.() === 0 ? findUser(name) : undefined;
  if (!user) return;
  process.setgroups?.(user.groups);
  process.setgid?.(user.gid);
  process.setuid?.(user.uid);
  note(`checking as ${name}, with the settings in ${environmentFile}`);
}

function optionsOf(flags: Flags, installed: Variables): CheckupOptions {
  function stored<T>(name: string, parse: (text: string) => T): T | undefined {
    try {
      return installed[name] ? parse(installed[name]) : undefined;
    } catch (cause) {
      throw new Failure("setup", `${AGENT_SERVICE.environmentFile}: ${name}: ${messageOf(cause)}`, { cause });
    }
  }
  return {
    masters: flags.master ?? stored("EVENKEEL_MASTER", masterUrls) ?? [],
    workDir: resolve(flags.workDir ?? stored("EVENKEEL_WORK_DIR", String) ?? AGENT_WORK_DIR),
    caFile: flags.ca ?? stored("EVENKEEL_CA", String),
    joinToken: secretVariable("EVENKEEL_JOIN_TOKEN") ?? stored("EVENKEEL_JOIN_TOKEN", String),
    usesDocker: (flags.runtimes ?? stored("EVENKEEL_RUNTIMES", runtimes) ?? AGENT_DEFAULTS.runtimes).includes("docker"),
    dockerHost: process.env.DOCKER_HOST || stored("DOCKER_HOST", String),
    minFreePercent: flags.minFree ?? stored("EVENKEEL_MIN_FREE", percentage) ?? AGENT_DEFAULTS.minFreePercent,
  };
}

function describe(finding: Finding): string {
  const line = `${finding.state.padEnd(9)}${finding.check.padEnd(8)}${finding.message}`;
  return "fix" in finding ? `${line}\n${" ".repeat(17)}${finding.fix}` : line;
}
