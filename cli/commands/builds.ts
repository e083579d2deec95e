import { type Command, Option } from "commander";
import { BUILD_STATES } from "../../protocol/build-state.ts";
import type { Build, BuildPage } from "../../protocol/builds.ts";
import { LIMITS } from "../../protocol/limits.ts";
import type { Client } from "../client/client.ts";
import type { BuildFilter } from "../client/options.ts";
import { type ClientFlags, clientCommand, connect } from "../connection.ts";
import { wholeNumber } from "../flags/parsers.ts";
import { noteMore } from "../listing.ts";
import { present } from "../terminal/output.ts";
import { ago, elapsed, table } from "../terminal/table.ts";

type Flags = ClientFlags & BuildFilter & { readonly limit: number };

export function define(command: Command): void {
  clientCommand(command)
    .option("-t, --team <name>", "Only this team's")
    .addOption(new Option("--state <state>", "Only those in this state").choices(BUILD_STATES))
    .option("--name <text>", "Only those with this in their name")
    .option("-n, --limit <count>", "How many", wholeNumber(1, 1_000_000), 20)
    .option("--cursor <cursor>", "Go on from where an earlier listing stopped")
    .action(async (flags: Flags) => {
      const page = await list(connect(flags), flags);
      present(flags, page, () => (page.builds.length === 0 ? "No builds." : tabulate(page.builds)));
      noteMore(flags, page.next);
    });
}

async function list(client: Client, { team, state, name, limit, cursor }: Flags): Promise<BuildPage> {
  const builds: Build[] = [];
  for (let from = cursor; ; ) {
    const wanted = Math.min(LIMITS.pageSize, limit - builds.length);
    const { builds: found, next } = await client.listBuilds({ team, state, name, limit: wanted, cursor: from });
    builds.push(...found);
    if (next === null || builds.length >= limit) return { builds, next };
    from = next;
  }
}

function tabulate(builds: readonly Build[]): string {
  return table(builds, {
    ID: (build) => build.id,
    TEAM: (build) => build.team,
    STATE: (build) => build.state,
    REASON: (build) =>
      build.reason === "exit_code" ? `exit ${build.exitCode}` : (build.reason ?? build.waiting?.reason),
    AGENT: (build) => build.agent,
    SUBMITTED: (build) => ago(build.submittedAt),
    TOOK: (build) => (build.state === "queued" ? null : elapsed(build)),
    NAME: (build) => build.name,
  });
}
