// The way of a log from a real task to the master's disk, beside a pipe through gzip, and reading the end of one.
import { execFile } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { Random } from "../allocator/simulation/random.ts";
import { LOG_HEADERS } from "../protocol/log-headers.ts";
import { until } from "../test/support/eventually.ts";
import { ADMIN_TOKEN, startFarm } from "../test/support/farm.ts";
import { tempDir } from "../test/support/temp-dir.ts";
import { LeanClient } from "./lean-client.ts";
import { inParallel } from "./load-driver.ts";
import { median, ms, percentile, report, residentMB, round, timed } from "./report.ts";

const MB = 1e6;
const CROWD = 500;
const TAIL_BYTES = 64_000;

/** Lines like a compiler's, which gzip shrinks about as much as a real log. */
function logText(bytes: number): string {
  const random = new Random("logs");
  const below = (bound: number) => Math.floor(random.uniform() * bound);
  const words = "agent build cache client config handler index model parser queue router store".split(" ");
  const word = () => words[below(words.length)];
  let text = "";
  for (let line = 1; text.length < bytes; line++) {
    text += `[${line}/90000] Compiling src/${word()}/${word()}-${word()}.cc -> ${below(2 ** 32).toString(16)}.o (${below(900)} ms)\n`;
  }
  return text.slice(0, bytes);
}

const directory = tempDir("logs");
const text = logText(2 * MB);
writeFileSync(join(directory, "text"), text);
const print = (megabytes: number) => `cd ${directory}; cat ${"text ".repeat(megabytes / 2)}`;
const shell = (script: string) => promisify(execFile)("sh", ["-c", script]);

const farm = await startFarm({ args: ["--log-limit", "2GiB", "--rate-limit", "100000"] });
const agent = await farm.addAgent({ resources: `cpus:${CROWD};mem:${CROWD * 4096}` });
const prober = new LeanClient(farm.url);
const { admin } = farm;
await admin.team("bench", { allow: ["process"] });
await admin.put("/v1/teams/bench/secrets/TOKEN", { value: "a-secret-to-look-for" });

/** Runs builds that all begin to print at one moment, and watches the farm until their logs are stored. */
async function flood(builds: number, megabytesEach: number) {
  const gate = join(tempDir("gate"), "gate");
  await shell(`mkfifo ${gate}`);
  const run = `read go <>${gate}; ${print(megabytesEach)}`;
  const ids: string[] = [];
  await inParallel(builds, 8, async () => {
    ids.push((await admin.submit({ team: "bench", run, secrets: ["TOKEN"], resources: { cpus: 1 } })).id);
  });
  await until(async () => (await admin.builds("state=running")).length === builds);
  await sleep(500);

  const samples: { master: number; agent: number; answer: number }[] = [];
  let took: number | undefined;
  async function watch() {
    for (; took === undefined; await sleep(20)) {
      const answer = await timed(() => prober.call("GET", `/v1/builds/${ids[0]}`, ADMIN_TOKEN));
      samples.push({ master: residentMB(farm.master.child.pid), agent: residentMB(agent.child.pid), answer });
    }
  }
  async function release() {
    took = await timed(async () => {
      writeFileSync(gate, "\n".repeat(builds));
      for (const id of ids) await admin.ended(id);
    });
  }
  await Promise.all([watch(), release()]);
  for (const id of ids) await tail(id, megabytesEach);
  return { id: ids[0], rate: (1000 * builds * megabytesEach) / took, samples };
}

/** Milliseconds to read the end of a log, which must be the right bytes at the right offset. */
async function tail(id: string, megabytes: number): Promise<number> {
  const began = performance.now();
  const response = await admin.fetch("GET", `/v1/builds/${id}/log?tail=${TAIL_BYTES}`);
  const end = await response.text();
  const took = performance.now() - began;
  const offset = Number(response.headers.get(LOG_HEADERS.offset));
  if (end !== text.slice(-TAIL_BYTES) || offset !== megabytes * MB - TAIL_BYTES) {
    throw new Error(`The log of ${id} is not what was printed.`);
  }
  return took;
}

function reportFlood(work: string, { rate, samples }, gzipRate: number): void {
  const answers = samples.map(({ answer }) => answer);
  const halves = [samples.slice(0, samples.length / 2), samples.slice(samples.length / 2)];
  const memoryRow = (program: string) => {
    const [early, late] = halves.map((half) => Math.max(...half.map((sample) => sample[program])));
    return {
      work: `${work}: the ${program}'s peak memory in the second half`,
      figure: `${round(late)} MB`,
      baseline: `${round(early)} MB in the first`,
      ratio: late / early,
      target: "flat, within a tenth",
      met: late <= 1.1 * early,
    };
  };
  const p99 = percentile(answers, 99);
  report(
    {
      work,
      figure: `${round(rate)} MB/s`,
      baseline: `a pipe through gzip: ${round(gzipRate)} MB/s`,
      ratio: rate / gzipRate,
      target: "at least 0.5",
      met: rate >= gzipRate / 2,
    },
    memoryRow("master"),
    memoryRow("agent"),
    { work: `${work}: reading a build meanwhile`, figure: `p99 ${ms(p99)}, median ${ms(median(answers))}` },
  );
}

try {
  const gzipRate = (1000 * 200) / (await timed(() => shell(`${print(200)} | gzip -4 >piped.gz`)));
  const short = await flood(1, 10);
  const long = await flood(1, 1000);
  reportFlood("One build that prints 1 GB", long, gzipRate);
  reportFlood(`${CROWD} builds that print 2 MB each at once`, await flood(CROWD, 2), gzipRate);

  const turns = [];
  for (let i = 0; i < 101; i++) turns.push([await tail(long.id, 1000), await tail(short.id, 10)]);
  const [ofLong, ofShort] = [0, 1].map((side) => median(turns.map((turn) => turn[side])));
  report({
    work: "The last 64 kB of a 1 GB log",
    figure: ms(ofLong),
    baseline: `of a 10 MB log: ${ms(ofShort)}`,
    ratio: ofLong / ofShort,
    target: "at most 2",
    met: ofLong <= 2 * ofShort,
  });
} finally {
  prober.close();
  await farm.stop();
}
