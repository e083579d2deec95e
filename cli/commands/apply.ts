import type { Command } from "commander";
import { AppSpec } from "../../protocol/app-spec.ts";
import { FarmFile } from "../../protocol/farm-file.ts";
import { check } from "../../protocol/field-errors.ts";
import type { Client } from "../client/client.ts";
import { type ClientFlags, clientCommand, connect } from "../connection.ts";
import { type Change, changesBetween, describeChange } from "../farm/changes.ts";
import { examples } from "../flags/parsers.ts";
import { readInputFile } from "../terminal/input-file.ts";
import { counted, note, present, print } from "../terminal/output.ts";

interface Flags extends ClientFlags {
  readonly file?: string;
  readonly dryRun?: boolean;
  readonly prune?: boolean;
}

/** One section of a farm file, and the routes behind it. */
interface Section<Settings extends object> {
  readonly kind: string;
  readonly declared: Readonly<Record<string, Settings>> | undefined;
  read(): Promise<[name: string, settings: object][]>;
  put(name: string, settings: Settings): Promise<unknown>;
  remove(name: string): Promise<void>;
}

interface Step {
  readonly change: Change;
  carryOut(): Promise<unknown>;
}

export function define(command: Command): void {
  clientCommand(command)
    .argument("[file]", "The farm file; - reads standard input (default: farm.yml)")
    .option("-f, --file <file>", "The same, as a flag")
    .option("--dry-run", "Print what would change, and change nothing")
    .option("--prune", "Also delete what the file leaves out, in the sections that it has")
    .addHelpText("after", examples("evenkeel apply farm.yml --dry-run"))
    .action(apply);
}

async function planSection<Settings extends object>({
  kind,
  declared,
  read,
  put,
  remove,
}: Section<Settings>): Promise<Step[]> {
  if (declared === undefined) return [];
  const wanted = new Map(Object.entries(declared));
  return changesBetween(kind, new Map(await read()), wanted).map((change) => {
    const settings = wanted.get(change.name);
    return { change, carryOut: () => (settings ? put(change.name, settings) : remove(change.name)) };
  });
}

/** Roles come before teams, so that a team never runs in a role that is still without its limit. */
async function plan(client: Client, farm: FarmFile): Promise<Step[]> {
  const sections = await Promise.all([
    planSection({
      kind: "role",
      declared: farm.roles,
      read: async () => (await client.listRoles()).map(({ name, weight, limit }) => [name, { weight, limit }]),
      put: (name, settings) => client.putRole(name, settings),
      remove: (name) => client.deleteRole(name),
    }),
    planSection({
      kind: "team",
      declared: farm.teams,
      read: async () =>
        (await client.listTeams()).map(({ name, role, weight, limit, allow }) => [
          name,
          { role, weight, limit, allow },
        ]),
      put: (name, settings) => client.putTeam(name, settings),
      remove: (name) => client.deleteTeam(name),
    }),
    planSection({
      kind: "label",
      declared: farm.labels,
      read: async () => (await client.listLabels()).map(({ name, spec }) => [name, spec]),
      put: (name, settings) => client.putLabel(name, settings),
      remove: (name) => client.deleteLabel(name),
    }),
    planSection({
      kind: "app",
      declared: farm.apps,
      read: async () => (await client.listApps()).map((app) => [app.name, AppSpec.parse(app)]),
      put: (name, spec) => client.putApp(name, spec),
      remove: (name) => client.deleteApp(name),
    }),
  ]);
  return sections.flat();
}

async function apply(path: string | undefined, flags: Flags): Promise<void> {
  const document = await readInputFile(path ?? flags.file ?? "farm.yml");
  const farm = document.accept(check(FarmFile, document.value));
  const planned = await plan(connect(flags), farm);
  const deletions = planned.filter(({ change }) => change.action === "delete").reverse();
  const steps = [...planned.filter(({ change }) => change.action !== "delete"), ...(flags.prune ? deletions : [])];

  for (const [done, { change, carryOut }] of steps.entries()) {
    try {
      if (!flags.dryRun) await carryOut();
    } catch (error) {
      note(`could not ${change.action} ${change.kind} ${change.name}, after ${done} of ${steps.length} changes.`);
      throw error;
    }
    if (!flags.json) print(describeChange(change));
  }

  const count = counted(steps.length, "change");
  present(flags, { dryRun: flags.dryRun ?? false, changes: steps.map(({ change }) => change) }, () => {
    if (steps.length === 0) return "Nothing to change.";
    return flags.dryRun ? `Would make ${count}. Nothing was changed.` : `Made ${count}.`;
  });
  if (!flags.prune && deletions.length > 0) {
    const kept = deletions.map(({ change }) => `${change.kind} ${change.name}`).join(", ");
    note(`not in the file, and kept unless you add --prune: ${kept}`);
  }
}
