// A master with 1,000,000 stored builds beside one with 100,000: its restart, and the queries of the CLI and the board.
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import Libsql from "libsql";
import { firstIdAt } from "../master/ids.ts";
import { LoadDriver } from "./load-driver.ts";
import { median, ms, report, timed } from "./report.ts";

const TEAMS = 100;
const DAYS = 80;
/** A new leader indexes the names of its builds in the background. */
const INDEXING_MS = 15_000;

/** Copies of one real build's rows, spread over the past days. One in ten has failed, and the oldest has a name of its own. */
function multiply(dataDir: string, count: number) {
  const db = new Libsql(join(dataDir, "evenkeel.db"));
  const [start, step] = [Date.now() - DAYS * 86_400_000, Math.floor((DAYS * 86_400_000) / (count + 1))];
  db.exec("pragma synchronous = off; pragma cache_size = -500000; begin");
  db.exec("create temp table copies (n integer primary key, build text, at integer)");
  const insert = db.prepare("insert into copies values (?, ?, ?)");
  for (let n = 0; n < count; n++) insert.run([n, firstIdAt(start + n * step), start + n * step]);

  const team = `'team-' || (n % ${TEAMS})`;
  const times = { submittedAt: "at", queuedAt: "at", startedAt: "at", finishedAt: "at + 5" };
  const changes = {
    builds: {
      ...{ id: "build", team, ...times },
      name: "iif(n = 0, 'needle', 'job ' || (n % 997))",
      state: "iif(n % 10 = 3, 'failed', 'succeeded')",
    },
    specs: { id: "build" },
    tasks: { id: "build || '-1'", owner: "build", team, ...times },
  };
  for (const [table, change] of Object.entries(changes)) {
    const columns = db.pragma(`table_info(${table})`).map(({ name }) => change[name] ?? `model."${name}"`);
    db.exec(`insert into ${table} select ${columns} from copies, (select * from ${table} limit 1) as model order by n`);
  }
  db.exec("commit; pragma wal_checkpoint(truncate)");
  db.close();
  return firstIdAt(start + Math.floor(count / 2) * step);
}

async function measure(count: number) {
  const driver = await LoadDriver.start({ agents: 1, teams: TEAMS });
  await driver.run(1);
  await driver.stop();
  const { farm } = driver;
  const middle = multiply(farm.master.dataDir, count);
  const times = {};
  const sample = async (name: string, repeats: number, work: () => Promise<unknown>) => {
    const samples = [];
    for (let i = 0; i < repeats; i++) samples.push(await timed(work));
    times[name] = median(samples);
  };
  try {
    await sample("Restart", 5, () => farm.restartMaster("SIGKILL"));
    await sample("Just after a restart, filter by a name that only the oldest has", 1, () =>
      farm.admin.get("/v1/builds?name=needle"),
    );
    await sleep(INDEXING_MS);
    const queries = {
      "Newest page": "/v1/builds",
      "A page from the middle": `/v1/builds?cursor=${middle}`,
      "Filter by team and state": "/v1/builds?team=team-3&state=failed",
      "Filter by a state that none has": "/v1/builds?state=running",
      "Filter by a common name": "/v1/builds?name=job+12",
      "Filter by a name that only the oldest has": "/v1/builds?name=needle",
      "One build": `/v1/builds/${middle}`,
      "The board's overview": "/v1/overview",
    };
    for (const [name, path] of Object.entries(queries)) await sample(name, 21, () => farm.admin.get(path));
    return times;
  } finally {
    await farm.stop();
  }
}

const [small, large] = [await measure(100_000), await measure(1_000_000)];
for (const name of Object.keys(small)) {
  const ratio = large[name] / small[name];
  const baseline = `${ms(small[name])} with 100,000`;
  report({
    work: `${name}, 1,000,000 builds`,
    figure: ms(large[name]),
    baseline,
    ratio,
    target: "at most 2",
    met: ratio <= 2,
  });
}
