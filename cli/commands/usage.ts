import { type Command, Option } from "commander";
import { formatDuration } from "../../protocol/units.ts";
import type { Usage, UsageQuery } from "../../protocol/usage.ts";
import { usageCsv } from "../../protocol/usage-csv.ts";
import { type ClientFlags, clientCommand, connect } from "../connection.ts";
import { note, present, print } from "../terminal/output.ts";
import { table } from "../terminal/table.ts";

type Flags = ClientFlags & Omit<UsageQuery, "by" | "format"> & { readonly csv?: boolean };

export function define(command: Command): void {
  clientCommand(command)
    .option("-t, --team <name>", "Only this team's")
    .option("--from <time>", "A date, a time (UTC), or a time ago such as 7d; 30d by default")
    .option("--to <time>", "The end, which is not included; now by default")
    .addOption(
      new Option("--step <step>", "A row for each period, not only each team").choices(["minute", "hour", "day"]),
    )
    .addOption(new Option("--csv", "Print CSV").conflicts("json"))
    .action(async (flags: Flags) => {
      const { team, from, to, step } = flags;
      const query = { team, from, to, step, by: step ? "team,period" : "team" };
      const answer = await connect(flags).request<Usage>({ method: "GET", path: "/v1/usage", query });
      if (flags.csv) return print(usageCsv(answer.usage).trimEnd());
      present(flags, answer, () => (answer.usage.length === 0 ? "No usage." : tabulate(answer, step !== undefined)));
      if (!flags.json) note(`from ${minute(answer.from)} to ${minute(answer.to)}, UTC`);
    });
}

const minute = (timestamp: string) => timestamp.slice(0, 16).replace("T", " ");
const hours = (seconds: number) => (seconds / 3600).toFixed(3);
const wait = (seconds: number | null) => (seconds === null ? null : formatDuration(seconds * 1000));

function tabulate({ usage }: Usage, byPeriod: boolean): string {
  return table(usage, {
    ...(byPeriod && { START: (row) => minute(row.start) }),
    TEAM: (row) => row.team,
    "CPU-HOURS": (row) => hours(row.cpuSeconds),
    "GIB-HOURS": (row) => hours(row.memGiBSeconds),
    SUCCEEDED: (row) => row.succeeded,
    FAILED: (row) => row.failed,
    CANCELLED: (row) => row.cancelled,
    "WAIT P50": (row) => wait(row.waitP50Seconds),
    "WAIT P95": (row) => wait(row.waitP95Seconds),
  });
}
