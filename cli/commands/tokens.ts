import { type Command, Option } from "commander";
import type { Token, TokenKind } from "../../protocol/teams.ts";
import type { Client } from "../client/client.ts";
import { type ClientFlags, clientCommand, connect, teamOf } from "../connection.ts";
import { Failure } from "../failure.ts";
import { listCommand } from "../listing.ts";
import { note, present } from "../terminal/output.ts";
import { ago, table } from "../terminal/table.ts";

interface Flags extends ClientFlags {
  readonly team?: string;
}

interface CreateFlags extends Flags {
  readonly kind: TokenKind;
  readonly name?: string;
}

const tabulate = (tokens: readonly Token[]) =>
  table(tokens, {
    ID: (token) => token.id,
    KIND: (token) => token.kind,
    TEAM: (token) => token.team,
    CREATED: (token) => ago(token.createdAt),
    NAME: (token) => token.name,
  });

/** An admin who names no team means all tokens, and a team means its own. */
const scopeOf = async (client: Client, { team }: Flags) => team ?? (await client.whoami()).team ?? undefined;

export function define(command: Command): void {
  listCommand(command, "List tokens, without their values")
    .option("-t, --team <name>", "Only this team's")
    .action(async (flags: Flags) => {
      const client = connect(flags);
      const tokens = await client.listTokens(await scopeOf(client, flags));
      present(flags, { tokens }, () => (tokens.length > 0 ? tabulate(tokens) : "No tokens."));
    });

  clientCommand(command.command("create"))
    .description("Make a token and print it, this once")
    .option("-t, --team <name>", "The team that it acts for")
    .addOption(
      new Option("--kind <kind>", "An admin may do all, and a viewer reads")
        .choices(["team", "admin", "viewer"])
        .default("team"),
    )
    .option("--name <text>", "What it is for")
    .action(async (flags: CreateFlags, self: Command) => {
      const { kind, name } = flags;
      if (kind !== "team" && self.getOptionValueSource("team") === "cli") {
        throw new Failure("usage", `a token of kind ${kind} is for the whole farm, so it takes no --team.`);
      }
      const client = connect(flags);
      const made = await client.createToken(
        kind === "team" ? { team: await teamOf(client, flags.team), name } : { kind, name },
      );
      present(flags, made, () => made.token);
      if (!flags.json) note(`this is ${made.team ?? made.kind} token ${made.id}. It will not be shown again.`);
    });

  clientCommand(command.command("revoke <id>").aliases(["delete", "rm"]))
    .description("Revoke a token by its id")
    .option("-t, --team <name>", "The team whose token it is")
    .action(async (id: string, flags: Flags) => {
      const client = connect(flags);
      await client.deleteToken(id, await scopeOf(client, flags));
      present(flags, { deleted: id }, () => `Revoked token ${id}.`);
    });
}
