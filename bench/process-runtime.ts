// The process runtime beside a bare spawn loop and, with --peers, beside Slurm and Buildbot. They do different amounts
// of work for a job, so this compares what a user waits for, not how well each is written.
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { which } from "../test/support/programs.ts";
import { Bell } from "./bell.ts";
import { startBuildbot } from "./contenders/buildbot.ts";
import { type Contender, SLOTS } from "./contenders/contender.ts";
import { startEvenkeel } from "./contenders/evenkeel.ts";
import { startSlurm } from "./contenders/slurm.ts";
import { startSpawnLoop } from "./contenders/spawn-loop.ts";
import { median, ms, report, round, timed } from "./report.ts";

const { peers } = parseArgs({ options: { peers: { type: "boolean" } } }).values;
if (peers && !["slurmctld", "slurmd", "sbatch", "buildbot", "buildbot-worker"].every((program) => which(program))) {
  console.error("--peers needs: apt-get install slurmctld slurmd slurm-client buildbot buildbot-worker");
  process.exit(1);
}

const IDLE_MS = 100;
const bell = new Bell();

/** A peer's clock stops when its last job begins. The others' runs on until the last is known to have ended. */
async function measure(start: (command: string) => Promise<Contender>, { jobs, samples, peer = false }) {
  const contender = await start(bell.command);
  async function run(count: number) {
    const begun = await bell.time(count, () => contender.submit(count));
    return { begun, ended: begun + (await timed(() => contender.drained())) };
  }
  try {
    await run(Math.ceil(jobs / 4));
    const { begun, ended } = await run(jobs);
    const delays = [];
    for (let i = 0; i < samples; i++) {
      await sleep(IDLE_MS);
      delays.push((await run(1)).begun);
    }
    return { rate: (1000 * jobs) / (peer ? begun : ended), delay: median(delays) };
  } finally {
    await contender.stop();
  }
}

const ours = await measure(startEvenkeel, { jobs: 1000, samples: 41 });
const bare = await measure(startSpawnLoop, { jobs: 500, samples: 21 });
const slurm = peers && (await measure(startSlurm, { jobs: 96, samples: 7, peer: true }));
const buildbot = peers && (await measure(startBuildbot, { jobs: 32, samples: 9, peer: true }));

const delayBeside = (name: string, { delay }) => ({
  work: "Submission to first instruction, process runtime, idle farm",
  figure: `median ${ms(ours.delay)}`,
  baseline: `${name}: ${ms(delay)}`,
  ratio: ours.delay / delay,
});
const rateBeside = (name: string, { rate }) => ({
  work: `Trivial builds a second, process runtime, ${SLOTS} slots`,
  figure: round(ours.rate),
  baseline: `${name}: ${round(rate)}`,
  ratio: ours.rate / rate,
});

report(delayBeside("a bare Node spawn", bare));
if (peers) {
  const met = ours.delay <= buildbot.delay / 10;
  report({ ...delayBeside("Buildbot", buildbot), target: "at most 0.1", met }, delayBeside("Slurm", slurm));
}
report(rateBeside("a bare Node spawn loop", bare));
if (peers) {
  const met = ours.rate >= 6 * slurm.rate;
  report({ ...rateBeside("Slurm", slurm), target: "at least 6", met }, rateBeside("Buildbot", buildbot));
}
