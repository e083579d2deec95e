import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import Libsql from "libsql";
import { SQLITE_FILE } from "../master/store/sqlite.ts";
import { until } from "../test/support/eventually.ts";
import { JOIN_TOKEN, startFarm } from "../test/support/farm.ts";
import { SimulatedAgent } from "../test/support/simulated-agent.ts";

export interface Size {
  readonly agents: number;
  readonly teams: number;
  readonly builds: number;
  readonly logBytes: number;
}

const SPEC = { image: "node:22", run: "npm test" };
const BUILDS_PER_SECOND = 20;
const DAY_MS = 86_400_000;
const LOG_LINE = "\u001b[32m✓\u001b[0m compiled src/components/a-module-with-a-long-name.ts in 12ms\n";
export const LAST_LOG_LINE = "the last line";

async function inBatches(count: number, work: (index: number) => Promise<unknown>): Promise<void> {
  for (let start = 0; start < count; start += 50) {
    await Promise.all(Array.from({ length: Math.min(50, count - start) }, (_, index) => work(start + index)));
  }
}

/** Copies the one stored build, and gives every team 90 days of usage. The master must be stopped. */
function writeHistory(dataDir: string, { builds, teams }: Size): void {
  const numbers = (count: number) =>
    `(with recursive c(n) as (select 0 union all select n + 1 from c where n + 1 < ${count}) select n from c)`;
  const today = Date.now() - (Date.now() % DAY_MS);
  const db = new Libsql(join(dataDir, SQLITE_FILE));
  db.exec(`
    create temp table copies as select builds.*, n from builds, ${numbers(builds)};
    update copies set id = printf('%010d', n), team = 'team-' || (n % ${teams}), name = 'build ' || n, finishedAt = finishedAt - 3600000;
    alter table copies drop column n;
    insert into builds select * from copies;
    insert into rollups
      select 'day', ${today} - (days.n + 1) * ${DAY_MS}, iif(teams.n = ${teams}, '', 'team-' || teams.n),
        3600, 7200, 60, 90, 9, 1, '[[60,50],[80,45],[110,5]]'
      from ${numbers(90)} as days, ${numbers(teams + 1)} as teams;
  `);
  db.close();
}

/** A real master with simulated agents, each running one build, and short builds passing through all the time. */
export async function startBusyFarm(size: Size) {
  const farm = await startFarm();
  const { admin, url } = farm;
  await inBatches(size.teams, (index) => admin.put(`/v1/teams/team-${index}`));

  const writer = new SimulatedAgent({ url, joinToken: JOIN_TOKEN, name: "writer" });
  await writer.enrol();
  await writer.connect();
  const { id: logged } = await admin.submit({ ...SPEC, team: "team-0" });
  const task = await writer.launched(logged);
  const block = Buffer.from(LOG_LINE.repeat(Math.min(size.logBytes, 2e6) / Buffer.byteLength(LOG_LINE)));
  while (task.logBytes + block.length / 2 < size.logBytes) {
    task.write(block);
    await until(() => task.acknowledgedBytes === task.logBytes);
  }
  task.write(`${LAST_LOG_LINE}\n`).end();
  await admin.ended(logged);
  await admin.ok("DELETE", "/v1/agents/writer");

  await farm.master.stop();
  writeHistory(farm.master.dataDir, size);
  await farm.restartMaster();

  const agents: SimulatedAgent[] = [];
  await inBatches(size.agents, async (index) => {
    const agent = new SimulatedAgent({
      url,
      joinToken: JOIN_TOKEN,
      name: `agent-${index}`,
      attributes: { os: "linux", rack: `r${index % 20}` },
      onLaunch: (launched) => (launched.spec.env?.SHORT ? launched.run().end() : launched.run()),
    });
    agents.push(agent);
    await agent.enrol();
    await agent.connect();
    await admin.submit({ ...SPEC, team: `team-${index % size.teams}` });
  });

  let stopping = false;
  const churn = (async () => {
    for (let count = 0; !stopping; count++) {
      const submitted = admin.submit({ ...SPEC, team: `team-${count % size.teams}`, env: { SHORT: "1" } });
      await Promise.all([submitted, sleep(1000 / BUILDS_PER_SECOND)]);
    }
  })();

  return {
    url,
    logged,
    async stop() {
      stopping = true;
      await churn;
      for (const agent of agents) agent.disconnect();
      await farm.stop();
    },
  };
}
