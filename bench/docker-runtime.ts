// The Docker runtime beside bare dockerode on the same engine. The two take turns, since the engine's speed drifts.
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import Docker from "dockerode";
import { busyboxImage } from "../test/support/docker.ts";
import { startFarm } from "../test/support/farm.ts";
import { inParallel } from "./load-driver.ts";
import { median, ms, report, round, timed } from "./report.ts";

const SAMPLES = 41;
const SLOTS = 4;
const BATCH = 12;
const BATCHES = 4;
const COMMAND = "echo hello";
/** The kernel goes on taking a container's network apart after the engine has answered. */
const IDLE_MS = 100;

const image = await busyboxImage();
const engine = new Docker();
const farm = await startFarm();
const team = await farm.admin.team("bench");

/** Runs a container to its removal, and gives the milliseconds to its first byte. */
async function bareRun(): Promise<number> {
  const began = performance.now();
  const container = await engine.createContainer({ Image: image, Cmd: ["sh", "-c", COMMAND] });
  const output = await container.attach({ stream: true, stdout: true, stderr: true });
  const firstByte = once(output, "data").then(() => performance.now() - began);
  await container.start();
  const { StatusCode } = await container.wait();
  if (StatusCode !== 0) throw new Error(`A container exited with code ${StatusCode}.`);
  await container.remove();
  return firstByte;
}

/** Runs a build to its end, and gives the milliseconds until a client that follows its log has the first byte. */
async function build(): Promise<number> {
  const began = performance.now();
  const { id } = await team.submit({ image, run: COMMAND, resources: { cpus: 1 } });
  const log = await team.fetch("GET", `/v1/builds/${id}/log?follow=true`);
  let firstByte: number;
  let text = "";
  for await (const bytes of log.body) {
    firstByte ??= performance.now() - began;
    text += Buffer.from(bytes);
  }
  const { state } = await team.ended(id);
  if (state !== "succeeded" || text !== "hello\n") throw new Error(`Build ${id} is ${state}, and printed: ${text}`);
  return firstByte;
}

/** The measurements of builds and of bare containers, each going first in every other turn. */
async function inTurns(turns: number, measure: (run: () => Promise<number>) => Promise<number>) {
  const sides = [build, bareRun].map((run) => ({ run, results: [] }));
  for (let turn = 0; turn < turns; turn++) {
    for (const { run, results } of turn % 2 === 0 ? sides : sides.toReversed()) {
      await sleep(IDLE_MS);
      results.push(await measure(run));
    }
  }
  return sides.map(({ results }) => results);
}

try {
  await farm.addAgent({ runtimes: "docker", resources: `cpus:${SLOTS};mem:65536` });
  await inTurns(2, (run) => run());

  const [delay, bareDelay] = (await inTurns(SAMPLES, (run) => run())).map(median);
  report({
    work: "Submission to first output byte, Docker, image present",
    figure: `median ${ms(delay)}`,
    baseline: `bare dockerode: ${ms(bareDelay)}`,
    ratio: delay / bareDelay,
    target: "at most 1.10",
    met: delay <= 1.1 * bareDelay,
  });

  const batches = await inTurns(BATCHES, (run) => timed(() => inParallel(BATCH, SLOTS, run)));
  const [rate, bareRate] = batches.map((times) => (1000 * BATCH * BATCHES) / times.reduce((sum, time) => sum + time));
  report({
    work: `Trivial Docker builds a second, ${SLOTS} at a time`,
    figure: round(rate),
    baseline: `bare dockerode: ${round(bareRate)}`,
    ratio: rate / bareRate,
    target: "at least 0.9",
    met: rate >= 0.9 * bareRate,
  });
} finally {
  await farm.stop();
}
