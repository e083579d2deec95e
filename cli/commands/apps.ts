import { type Command, Option } from "commander";
import { APP_LIMITS, AppRequest, resolveApp } from "../../protocol/app-spec.ts";
import type { App } from "../../protocol/apps.ts";
import { check } from "../../protocol/field-errors.ts";
import { formatDuration } from "../../protocol/units.ts";
import type { Client } from "../client/client.ts";
import { type ClientFlags, clientCommand, connect, PATIENT_MS } from "../connection.ts";
import { Failure } from "../failure.ts";
import { awaitApp, followInstance } from "../farm/app-following.ts";
import { appsTable, describeApp } from "../farm/app-tables.ts";
import { duration, examples, teamOption, wholeNumber } from "../flags/parsers.ts";
import { listCommand } from "../listing.ts";
import { readInputFile } from "../terminal/input-file.ts";
import { logPrinter } from "../terminal/log-output.ts";
import { present } from "../terminal/output.ts";

interface ChangeFlags extends ClientFlags {
  readonly wait?: number;
}

interface LogFlags extends ClientFlags {
  readonly follow?: boolean;
  readonly instance?: number;
  readonly task?: string;
  readonly tailBytes?: number;
}

const instanceNumber = wholeNumber(0, APP_LIMITS.instances - 1);

const changeCommand = (command: Command): Command =>
  clientCommand(command).addOption(
    new Option(
      "--wait [duration]",
      "Wait until every instance is up, and fail if that takes longer or the update halts",
    )
      .preset("10m")
      .argParser(duration),
  );

export function define(command: Command): void {
  command.addHelpText(
    "after",
    examples(
      "evenkeel apps set jenkins -f jenkins.yml --wait",
      "evenkeel apps scale site 3",
      "evenkeel apps logs site -f",
    ),
  );

  listCommand(command, "List the apps")
    .option("-t, --team <name>", "Only this team's")
    .action(async (flags: ClientFlags & { readonly team?: string }) => {
      const apps = await connect(flags).listApps(flags.team);
      present(flags, { apps }, () => (apps.length > 0 ? appsTable(apps) : "No apps."));
    });

  clientCommand(command.command("show <name>"))
    .description("Show an app: where its instances listen, what they wait for, and how the last ones ended")
    .action(async (name: string, flags: ClientFlags) => {
      const app = await connect(flags).getApp(name);
      present(flags, app, () => describeApp(app));
    });

  changeCommand(command.command("set <name>").alias("create"))
    .description("Create an app, or update it one instance at a time")
    .requiredOption("-f, --file <file>", "The app's spec; - reads standard input")
    .addOption(teamOption())
    .action(async (name: string, flags: ChangeFlags & { readonly file: string; readonly team?: string }) => {
      const document = await readInputFile(flags.file);
      const request = document.accept(check(AppRequest, document.value));
      document.accept(resolveApp(request, "any"));
      await change(flags, (client) => client.putApp(name, { ...request, team: flags.team ?? request.team }));
    });

  changeCommand(command.command("scale <name>"))
    .description("Set the number of instances")
    .argument("<instances>", "0 stops the app", wholeNumber(0, APP_LIMITS.instances))
    .action((name: string, count: number, flags: ChangeFlags) =>
      change(flags, (client) => client.scaleApp(name, count)),
    );

  changeCommand(command.command("restart <name>"))
    .description("Replace every instance, one at a time")
    .action((name: string, flags: ChangeFlags) => change(flags, (client) => client.restartApp(name)));

  changeCommand(command.command("unpin <name>"))
    .description("Let an instance start on any host, leaving its persistent directory behind")
    .argument("<instance>", "Its number, from 0", instanceNumber)
    .action((name: string, instance: number, flags: ChangeFlags) =>
      change(flags, (client) => client.unpinApp(name, instance)),
    );

  clientCommand(command.command("logs <name>"), PATIENT_MS)
    .description("Print the log of an instance")
    .option("-f, --follow", "Go on, through restarts of the instance and of the master")
    .option("-i, --instance <number>", "Which instance (default: 0)", instanceNumber)
    .addOption(new Option("--task <id>", "Only this task, which may have ended").conflicts("instance"))
    .option("--tail-bytes <bytes>", "Start this far from the end", wholeNumber(0))
    .action(printLog);

  clientCommand(command.command("delete <name>").alias("rm"))
    .description("Stop an app and delete it. Its persistent directories stay on their hosts")
    .action(async (name: string, flags: ClientFlags) => {
      const client = connect(flags);
      const { pins } = await client.getApp(name);
      await client.deleteApp(name);
      const left = pins.map(({ agent, directory }) => `Left in the work directory of ${agent}: ${directory}`);
      present(flags, { deleted: name, pins }, () => [`Deleted app ${name}.`, ...left].join("\n"));
    });
}

async function change(flags: ChangeFlags, ask: (client: Client) => Promise<App>): Promise<void> {
  const client = connect(flags);
  const asked = await ask(client);
  if (flags.wait === undefined) return present(flags, asked, () => appsTable([asked]));
  const { app, done } = await awaitApp(client, asked, flags.wait);
  present(flags, app, () => describeApp(app));
  if (done) return;
  const why =
    app.state === "halted" ? "its update was halted" : `it is ${app.state} after ${formatDuration(flags.wait)}`;
  throw new Failure("failed", `${app.name} is not as was asked: ${why}.`);
}

async function printLog(name: string, flags: LogFlags): Promise<void> {
  const client = connect(flags);
  const { follow, instance, task, tailBytes: tail } = flags;
  const log =
    follow && task === undefined
      ? followInstance(client, name, { instance, tail })
      : client.readAppLog(name, { instance, task, tail, follow });
  const print = logPrinter(flags);
  for await (const bytes of log) await print(bytes);
}
