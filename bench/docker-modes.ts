// Start-up time, and cold and warm `docker build` time, in each Docker mode.
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { dirname } from "node:path";
import { promisify } from "node:util";
import { REACHABLE_ADDRESS } from "../scripts/namespace.js";
import { busyboxImage } from "../test/support/docker.ts";
import { startDockerFarm } from "../test/support/docker-farm.ts";
import { farmImage } from "../test/support/farm-images.ts";
import { startRegistry } from "../test/support/registry.ts";
import { tempDir } from "../test/support/temp-dir.ts";

const ROUNDS = Number(process.argv[2] ?? 5);
const DEBIAN_CLIENT = "/usr/bin/docker";

/** Builds one Dockerfile twice. Each SEED gives a 20 MB file of its own, so nothing is cached before its first build. */
const SCRIPT = `echo started
yes "$SEED" | head -c 20000000 >data
printf 'FROM %s\\nCOPY data /\\nRUN gzip <data >data.gz\\nRUN sha256sum data >sum\\nRUN wc data\\n' "$BASE" >Dockerfile
for _ in 1 2; do
  from=$(date +%s%N)
  docker build --quiet . >/dev/null
  echo "took $(( ($(date +%s%N) - from) / 1000000 ))"
done`;

/** Milliseconds. */
interface Run {
  readonly startUp: number;
  readonly builds: readonly number[];
}

const buildTimes = (log: string) => [...log.matchAll(/^took (\d+)$/gm)].map((match) => Number(match[1]));
const median = (values: number[]) => values.toSorted((a, b) => a - b)[values.length >> 1] ?? Number.NaN;

const registry = await startRegistry({ address: REACHABLE_ADDRESS });
const base = await registry.push(await busyboxImage());
const image = await farmImage("build");
const site = await startDockerFarm(["--dind-image", await farmImage("dind")]);
const team = await site.farm.admin.team("bench", { allow: ["shared", "dind"] });

/** The baseline: the same client and the same engine, with no farm between them. */
async function bare(seed: string): Promise<Run> {
  const from = performance.now();
  const container = spawn(DEBIAN_CLIENT, ["run", "--rm", "--init", image, "echo", "started"]);
  const ended = once(container, "close");
  await once(container.stdout, "data");
  const startUp = performance.now() - from;
  await ended;
  const env = { ...process.env, PATH: `${dirname(DEBIAN_CLIENT)}:/bin`, SEED: seed, BASE: base };
  const { stdout } = await promisify(execFile)("sh", ["-ec", SCRIPT], { env, cwd: tempDir() });
  return { startUp, builds: buildTimes(stdout) };
}

async function onFarm(docker: string, seed: string): Promise<Run> {
  const from = performance.now();
  const run = docker === "none" ? "echo started" : SCRIPT;
  const { id } = await team.submit({
    image,
    docker,
    run,
    env: { SEED: seed, BASE: base },
    resources: { cpus: 4, mem: 2048 },
  });
  let [log, startUp] = ["", 0];
  for await (const bytes of (await team.fetch("GET", `/v1/builds/${id}/log?follow=true`)).body ?? []) {
    log += Buffer.from(bytes);
    if (startUp === 0 && log.includes("started\n")) startUp = performance.now() - from;
  }
  if ((await team.ended(id)).state !== "succeeded") throw new Error(`A ${docker} build failed:\n${log}`);
  return { startUp, builds: buildTimes(log) };
}

const subjects = ["bare", "none", "shared", "dind"].map((name) => ({ name, cold: [] as Run[], warm: [] as Run[] }));
try {
  // Interleaved, so that a machine that gets busier slows every subject alike.
  for (let round = 0; round < ROUNDS; round++) {
    for (const { name, cold, warm } of subjects) {
      const seed = `${name}-${round}`;
      for (const runs of [cold, warm]) runs.push(await (name === "bare" ? bare(seed) : onFarm(name, seed)));
    }
  }
} finally {
  await site.stop();
  await registry.stop();
}

const figures: Record<string, (subject: (typeof subjects)[number]) => (number | undefined)[]> = {
  "Submit to first output": ({ cold, warm }) => [...cold, ...warm].map((run) => run.startUp),
  "`docker build`, cold": ({ cold }) => cold.map((run) => run.builds[0]),
  "`docker build`, warm from an earlier build": ({ warm }) => warm.map((run) => run.builds[0]),
  "`docker build`, again in the same build": ({ cold }) => cold.map((run) => run.builds[1]),
};
console.log(`| Median of ${ROUNDS} rounds | ${subjects.map(({ name }) => name).join(" | ")} |`);
console.log(`|${" --- |".repeat(subjects.length + 1)}`);
for (const [title, samples] of Object.entries(figures)) {
  const medians = subjects.map((subject) => median(samples(subject).filter((ms) => ms !== undefined)));
  const [baseline = Number.NaN] = medians;
  const cells = medians.map((ms, i) =>
    Number.isNaN(ms) ? "" : `${(ms / 1000).toFixed(2)} s${i === 0 ? "" : ` (${(ms / baseline).toFixed(1)}×)`}`,
  );
  console.log(`| ${title} | ${cells.join(" | ")} |`);
}
