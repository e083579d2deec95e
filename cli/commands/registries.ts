import type { Command } from "commander";
import type { Registry } from "../../protocol/teams.ts";
import { type ClientFlags, clientCommand, connect, teamOf } from "../connection.ts";
import { examples, teamOption } from "../flags/parsers.ts";
import { listCommand } from "../listing.ts";
import { present } from "../terminal/output.ts";
import { readSecret } from "../terminal/secret-input.ts";
import { ago, table } from "../terminal/table.ts";

type Flags = ClientFlags & { readonly team?: string };

const tabulate = (registries: readonly Registry[]) =>
  table(registries, {
    REGISTRY: ({ registry }) => registry,
    USERNAME: ({ username }) => username,
    UPDATED: ({ updatedAt }) => ago(updatedAt),
  });

export function define(command: Command): void {
  command.addHelpText(
    "after",
    examples("evenkeel registries set registry.example.com:5000 --username ci < password.txt"),
  );

  listCommand(command, "List the registries that a team has credentials for")
    .addOption(teamOption())
    .action(async (flags: Flags) => {
      const client = connect(flags);
      const registries = await client.listRegistries(await teamOf(client, flags.team));
      present(flags, { registries }, () => (registries.length > 0 ? tabulate(registries) : "No registries."));
    });

  clientCommand(command.command("set <host>").alias("login"))
    .description("Store credentials, with the password from standard input or a prompt")
    .requiredOption("-u, --username <name>", "The user at the registry")
    .addOption(teamOption())
    .action(async (host: string, flags: Flags & { readonly username: string }) => {
      const client = connect(flags);
      const team = await teamOf(client, flags.team);
      const password = await readSecret(`Password of ${flags.username} at ${host}`);
      const registry = await client.putRegistry(team, host, { username: flags.username, password });
      present(flags, registry, () => `Stored the credentials of ${team} for ${host}.`);
    });

  clientCommand(command.command("delete <host>").aliases(["logout", "rm"]))
    .description("Delete credentials")
    .addOption(teamOption())
    .action(async (host: string, flags: Flags) => {
      const client = connect(flags);
      const team = await teamOf(client, flags.team);
      await client.deleteRegistry(team, host);
      present(flags, { deleted: host }, () => `Deleted the credentials of ${team} for ${host}.`);
    });
}
