import type { Command } from "commander";
import { outcomeOf } from "../builds/outcome.ts";
import { ApiError } from "../client/errors.ts";
import { type ClientFlags, clientCommand, connect } from "../connection.ts";
import { reportFailure } from "../failure.ts";
import { present } from "../terminal/output.ts";

export function define(command: Command): void {
  clientCommand(command)
    .argument("<ids...>", "The builds")
    .option("--wait", "Wait until each has stopped")
    .action(async (ids: string[], flags: ClientFlags & { readonly wait?: boolean }) => {
      const client = connect(flags);
      const asked = [];
      for (const id of ids) {
        try {
          asked.push(await client.cancelBuild(id));
        } catch (error) {
          // One build that has ended or is unknown must not leave the rest running.
          if (!(error instanceof ApiError && [404, 409].includes(error.status))) throw error;
          process.exitCode = reportFailure(error);
        }
      }
      for (const cancelled of asked) {
        const build = flags.wait ? await client.waitForBuild(cancelled.id) : cancelled;
        present(flags, build, () => `Build ${build.id} ${outcomeOf(build)}.`);
      }
    });
}
