import { existsSync } from "node:fs";
import { resolve } from "node:path";
import type { Command } from "commander";
import { codeOf } from "../../protocol/errors.ts";
import { secretVariable } from "../flags/master-flags.ts";
import { variableOf } from "../program.ts";
import { print } from "../terminal/output.ts";
import { readEnvironmentFile, type Variables, variablesIn } from "./environment-file.ts";
import { isSystemdRunning } from "./host.ts";
import { checkAgentSettings, installation } from "./installation.ts";
import { carryOut, requireRoot } from "./plan.ts";
import { purge, removal } from "./removal.ts";
import { directoryOf, type Service } from "./service.ts";

interface Flags {
  readonly dryRun?: boolean;
  readonly purge?: boolean;
}

const DRY_RUN = ["--dry-run", "Print what would be done, and do nothing"] as const;

/** Adds `install` and `uninstall` under `agent` or `master`. `addFlags` adds that command's own flags. */
export function addServiceCommands(
  parent: Command,
  service: Service,
  addFlags: (command: Command, directory: string) => void,
): void {
  const install = parent.command("install").description(`Run the ${service.kind} as a systemd service, or upgrade it`);
  addFlags(install, service.defaultDirectory);
  const flagged = recordFlags(parent, install);
  install
    .optionsGroup("Options:")
    .option(...DRY_RUN)
    .addHelpText(
      "after",
      `\nThe flags, and ${service.variablesOnly.join(", ")},\nare kept in ${service.environmentFile}. What is not given again stays as it is.`,
    )
    .action((flags: Flags) => installService(service, { ...flagged, ...unflagged(service) }, flags));

  parent
    .command("uninstall")
    .description("Stop that service and remove its unit")
    .option("--purge", "Also delete its directory, its settings and its user")
    .option(...DRY_RUN)
    .action((flags: Flags) => uninstallService(service, flags));
}

/** Fills, as the command line is parsed, with the variable of each flag that is given and the text that it was given. */
function recordFlags(...commands: Command[]): Variables {
  const variables: Record<string, string> = {};
  for (const command of commands) {
    for (const option of command.options) {
      const isPath = /<(dir|file)>/.test(option.flags);
      const record = (text = "true") => {
        variables[variableOf(option)] = isPath ? resolve(text) : text;
      };
      command.on(`option:${option.name()}`, record);
      // The parent is parsed first, so its variables never displace a flag of the subcommand.
      if (command === commands[0]) command.on(`optionEnv:${option.name()}`, record);
    }
  }
  return variables;
}

function unflagged({ variablesOnly }: Service): Variables {
  const values = variablesOnly.map((name) => [name, secretVariable(name)]);
  return Object.fromEntries(values.filter(([, value]) => value !== undefined));
}

function storedSettings({ environmentFile }: Service, { dryRun }: Flags): string {
  if (!dryRun) requireRoot();
  try {
    return readEnvironmentFile(environmentFile);
  } catch (error) {
    if (codeOf(error) !== "EACCES") throw error;
    print(`Only root can read ${environmentFile}, so the settings in it are left out here.`);
    return "";
  }
}

async function installService(service: Service, given: Variables, flags: Flags): Promise<void> {
  const before = storedSettings(service, flags);
  const settings = { ...variablesIn(before), ...given };
  const directory = directoryOf(service, settings);
  if (service.kind === "agent" && !flags.dryRun) checkAgentSettings(settings, directory);
  await carryOut(installation(service, before, given), flags);
  if (flags.dryRun) return;
  const state = isSystemdRunning() ? "is running" : "will start at the next boot, since systemd is not running";
  print(`\n${service.name} ${state}. Its log: journalctl -u ${service.name}`);
  if (service.kind === "agent") print('"evenkeel doctor" checks this host.');
  else print(`Tokens that were not given are in admin-token and join-token in ${directory}, once it has started.`);
}

async function uninstallService(service: Service, flags: Flags): Promise<void> {
  const directory = directoryOf(service, variablesIn(storedSettings(service, flags)));
  const steps = [...removal(service), ...(flags.purge ? purge(service, directory) : [])];
  await carryOut(steps, flags);
  if (steps.length === 0) print(`${service.name} is not installed.`);
  if (!flags.purge && existsSync(service.environmentFile)) {
    print(`${directory}, ${service.environmentFile} and the user stay. --purge deletes them.`);
  }
}
