import type { Command } from "commander";
import { outcomeOf } from "../builds/outcome.ts";
import { type ClientFlags, clientCommand, connect } from "../connection.ts";
import { present } from "../terminal/output.ts";

export function define(command: Command): void {
  clientCommand(command)
    .argument("<id>", "The build")
    .action(async (id: string, flags: ClientFlags) => {
      const build = await connect(flags).getBuild(id);
      const { state, waiting = null } = build;
      const words = waiting
        ? `is waiting (${waiting.reason}): ${waiting.message}`
        : `is not waiting. It ${outcomeOf(build)}`;
      present(flags, { id, state, waiting }, () => `Build ${id} ${words}`);
    });
}
