import type { Command } from "commander";
import type { Role } from "../../protocol/teams.ts";
import { type ClientFlags, clientCommand, connect } from "../connection.ts";
import { addShareFlags, changedShare, type ShareFlags } from "../flags/share-flags.ts";
import { listCommand } from "../listing.ts";
import { present } from "../terminal/output.ts";
import { amounts, table } from "../terminal/table.ts";

const tabulate = (roles: readonly Role[]) =>
  table(roles, { ROLE: (role) => role.name, WEIGHT: (role) => role.weight, LIMIT: (role) => amounts(role.limit) });

export function define(command: Command): void {
  listCommand(command, "List the roles that have settings").action(async (flags: ClientFlags) => {
    const roles = await connect(flags).listRoles();
    present(flags, { roles }, () => (roles.length > 0 ? tabulate(roles) : "No roles are set, so each has weight 1."));
  });

  addShareFlags(clientCommand(command.command("set <name>").alias("create")))
    .description("Change the settings that are named, of a role such as eng/web")
    .action(async (name: string, flags: ClientFlags & ShareFlags) => {
      const client = connect(flags);
      const now = (await client.listRoles()).find((role) => role.name === name);
      const role = await client.putRole(name, changedShare(flags, now));
      present(flags, role, () => tabulate([role]));
    });

  clientCommand(command.command("delete <name>").alias("rm"))
    .description("Put a role back to weight 1 and no limit")
    .action(async (name: string, flags: ClientFlags) => {
      await connect(flags).deleteRole(name);
      present(flags, { deleted: name }, () => `Deleted the settings of role ${name}.`);
    });
}
