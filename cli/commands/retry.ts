import type { Command } from "commander";
import { type ClientFlags, clientCommand, connect } from "../connection.ts";
import { present } from "../terminal/output.ts";

export function define(command: Command): void {
  clientCommand(command)
    .description("Make a new build with the spec of one that has ended, and print its id")
    .argument("<id>", "The build")
    .action(async (id: string, flags: ClientFlags) => {
      const build = await connect(flags).retryBuild(id);
      present(flags, build, () => build.id);
    });
}
