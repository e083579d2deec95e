import { type Command, InvalidArgumentError } from "commander";
import type { Permission, Team } from "../../protocol/teams.ts";
import { type ClientFlags, clientCommand, connect } from "../connection.ts";
import { commaList, examples } from "../flags/parsers.ts";
import { addShareFlags, changedShare, type ShareFlags } from "../flags/share-flags.ts";
import { listCommand } from "../listing.ts";
import { present } from "../terminal/output.ts";
import { amounts, table } from "../terminal/table.ts";

interface SetFlags extends ClientFlags, ShareFlags {
  readonly role?: string;
  readonly allow?: Permission[];
}

function permissions(text: string): Permission[] {
  const named = new Set(commaList(text === "none" ? "" : text));
  const known = (["process", "shared", "dind"] as const).filter((permission) => named.has(permission));
  if (known.length < named.size) throw new InvalidArgumentError("Write any of process, shared and dind, or none.");
  return known;
}

const tabulate = (teams: readonly Team[]) =>
  table(teams, {
    TEAM: (team) => team.name,
    ROLE: (team) => team.role,
    WEIGHT: (team) => team.weight,
    QUEUED: (team) => team.queued,
    RUNNING: (team) => team.running,
    HOLDS: (team) => amounts(team.held),
    LIMIT: (team) => amounts(team.limit),
    ALLOW: (team) => team.allow?.join(),
  });

export function define(command: Command): void {
  command.addHelpText(
    "after",
    examples("evenkeel teams set web --weight 2 --allow dind", "evenkeel tokens create --team web"),
  );

  listCommand(command, "List the teams, with what each holds").action(async (flags: ClientFlags) => {
    const teams = await connect(flags).listTeams();
    present(flags, { teams }, () =>
      teams.length > 0 ? tabulate(teams) : 'No teams. Add one with "evenkeel teams set NAME".',
    );
  });

  clientCommand(command.command("show <name>").description("Show one team")).action(
    async (name: string, flags: ClientFlags) => {
      const team = await connect(flags).getTeam(name);
      present(flags, team, () => tabulate([team]));
    },
  );

  addShareFlags(clientCommand(command.command("set <name>").alias("create")))
    .description("Create a team, or change the settings that are named")
    .option("--role <role>", "Its place in the fairness tree; * at first")
    .option("--allow <list>", "Any of process, shared and dind, or none. Each is trust on the hosts", permissions)
    .action(async (name: string, flags: SetFlags) => {
      const client = connect(flags);
      const now = (await client.listTeams()).find((team) => team.name === name);
      const settings = { ...changedShare(flags, now), role: flags.role ?? now?.role, allow: flags.allow ?? now?.allow };
      const team = await client.putTeam(name, settings);
      present(flags, team, () => tabulate([team]));
    });

  clientCommand(command.command("delete <name>").alias("rm"))
    .description("Delete a team, with its tokens and secrets")
    .action(async (name: string, flags: ClientFlags) => {
      await connect(flags).deleteTeam(name);
      present(flags, { deleted: name }, () => `Deleted team ${name}.`);
    });
}
