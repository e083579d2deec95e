// From killing or freezing the leader of three masters to the first instruction of the next build, on a real agent.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Farm } from "../test/support/farm.ts";
import { startPostgres } from "../test/support/postgres.ts";
import { tempDir } from "../test/support/temp-dir.ts";
import { median, report, round, timed } from "./report.ts";

const ROUNDS = 5;
const POLLS = 3000;

async function nextLaunch(standbys) {
  const mark = join(tempDir(), "mark");
  const spec = { team: "web", run: `: > ${mark}` };
  let accepted = false;
  for (let poll = 0; poll < POLLS; poll++, await sleep(20)) {
    const { api } = standbys[poll % standbys.length];
    if (!accepted) accepted = (await api.call("POST", "/v1/builds", spec)).status === 201;
    if (existsSync(mark)) return;
  }
  throw new Error("No build was launched after the failover.");
}

const postgres = await startPostgres();
const farm = new Farm();
try {
  const args = ["--database", await postgres.createDatabase(), "--blob-dir", tempDir(), "--default-team", "web"];
  for (let i = 0; i < 3; i++) await farm.addMaster({ args });
  await farm.addAgent();
  for (const [what, signal, target] of [
    ["killed", "SIGKILL", 3],
    ["frozen", "SIGSTOP", 10],
  ] as const) {
    const seconds = [];
    for (let i = 0; i < ROUNDS; i++) {
      const leader = await farm.leader();
      await sleep(Math.random() * 2000);
      leader.signal(signal);
      seconds.push((await timed(() => nextLaunch(farm.masters.filter((master) => master !== leader)))) / 1000);
      await leader.restart("SIGKILL");
      await leader.ready(() => leader.api.get("/healthz?standby=ok"));
    }
    const worst = Math.max(...seconds);
    const figure = `median ${round(median(seconds))} s, worst of ${ROUNDS} ${round(worst)} s`;
    report({ work: `Leader ${what} to the next launch`, figure, target: `under ${target} s`, met: worst < target });
  }
} finally {
  await farm.stop();
  await postgres.stop();
}
