import type { Command } from "commander";
import { type ClientFlags, clientCommand, connect, teamOf } from "../connection.ts";
import { examples, teamOption } from "../flags/parsers.ts";
import { listCommand } from "../listing.ts";
import { present } from "../terminal/output.ts";
import { readSecret } from "../terminal/secret-input.ts";
import { ago, table } from "../terminal/table.ts";

type Flags = ClientFlags & { readonly team?: string };

export function define(command: Command): void {
  command.addHelpText(
    "after",
    examples("evenkeel secrets set NPM_TOKEN", "evenkeel secrets set DEPLOY_KEY --team web < id_ed25519"),
  );

  listCommand(command, "List the names of a team's secrets")
    .addOption(teamOption())
    .action(async (flags: Flags) => {
      const client = connect(flags);
      const secrets = await client.listSecrets(await teamOf(client, flags.team));
      present(flags, { secrets }, () =>
        secrets.length === 0
          ? "No secrets."
          : table(secrets, { SECRET: ({ key }) => key, UPDATED: ({ updatedAt }) => ago(updatedAt) }),
      );
    });

  clientCommand(command.command("set <name>"))
    .description("Store a secret from standard input or a prompt. It cannot be read back")
    .addOption(teamOption())
    .action(async (key: string, flags: Flags) => {
      const client = connect(flags);
      const team = await teamOf(client, flags.team);
      const secret = await client.putSecret(team, key, await readSecret(`Value of ${key}`));
      present(flags, secret, () => `Stored ${key} for ${team}.`);
    });

  clientCommand(command.command("delete <name>").alias("rm"))
    .description("Delete a secret")
    .addOption(teamOption())
    .action(async (key: string, flags: Flags) => {
      const client = connect(flags);
      const team = await teamOf(client, flags.team);
      await client.deleteSecret(team, key);
      present(flags, { deleted: key }, () => `Deleted ${key} of ${team}.`);
    });
}
