// Whole builds a second through one master, and the delay from submission to launch at half that load.
import { parseArgs } from "node:util";
import { startPostgres } from "../test/support/postgres.ts";
import { tempDir } from "../test/support/temp-dir.ts";
import { LoadDriver } from "./load-driver.ts";
import { median, ms, percentile, processorMs, report, round, timed } from "./report.ts";

const { values } = parseArgs({
  options: {
    builds: { type: "string", default: "20000" },
    agents: { type: "string", default: "5000" },
    only: { type: "string" },
    profile: { type: "string" },
  },
});
const builds = Number(values.builds);

async function measure(database: string, args: string[]) {
  const nodeFlags = values.profile ? ["--cpu-prof", `--cpu-prof-dir=${values.profile}`] : [];
  const driver = await LoadDriver.start({ agents: Number(values.agents), teams: 1000, args, nodeFlags });
  try {
    await driver.run(builds / 5);
    const before = processorMs(driver.masterPid);
    const rate = builds / ((await timed(() => driver.run(builds))) / 1000);
    const cost = (processorMs(driver.masterPid) - before) / builds;
    driver.launchDelays = [];
    // Long enough to take in a full garbage collection, which a short run may or may not meet.
    await driver.runAtRate(builds * 2, rate / 2);
    const [middle, p99] = [median(driver.launchDelays), percentile(driver.launchDelays, 99)];
    const judged = database === "SQLite";
    report(
      {
        work: `Whole builds a second, ${database}`,
        figure: `${round(rate)} (${ms(cost)} of processor time each)`,
        ...(judged && { target: "at least 1,500", met: rate >= 1500 }),
      },
      {
        work: `Submission to launch at half that load, ${database}`,
        figure: `p99 ${ms(p99)}, median ${ms(middle)}`,
        ...(judged && { target: "p99 under 50 ms", met: p99 < 50 }),
      },
    );
  } finally {
    await driver.stop();
  }
}

if (values.only !== "postgres") await measure("SQLite", []);
if (values.only !== "sqlite") {
  const postgres = await startPostgres();
  const args = ["--database", await postgres.createDatabase(), "--blob-dir", tempDir()];
  await measure("PostgreSQL", args).finally(postgres.stop);
}
