import type { Command } from "commander";
import { didYouMean } from "../protocol/near-miss.ts";
import { type ClientFlags, clientCommand } from "./connection.ts";
import { Failure } from "./failure.ts";
import { note } from "./terminal/output.ts";

/** The `list` subcommand, which is what `parent` does when it is given no other. */
export function listCommand(parent: Command, description: string): Command {
  const list = parent.command("list", { isDefault: true }).alias("ls").description(`${description} (the default)`);
  // A mistyped subcommand arrives here as an argument.
  return clientCommand(list)
    .allowExcessArguments()
    .hook("preAction", ({ args: [word] }) => {
      if (word === undefined) return;
      const known = parent.commands.map((command) => command.name());
      const advice = didYouMean(word, known) || ` Put one of ${known.join(", ")} right after "${parent.name()}".`;
      throw new Failure("usage", `did not expect "${word}".${advice}`);
    });
}

/** Says how to go on from a page that is not the last. */
export function noteMore({ json }: ClientFlags, next: string | null): void {
  if (next !== null && !json) note(`there are more: raise --limit, or add --cursor ${next}`);
}
