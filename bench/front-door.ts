// A light caller's latency on a real master, when the farm is quiet and while another team floods it.
import { fork } from "node:child_process";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { startFarm } from "../test/support/farm.ts";
import { LeanClient } from "./lean-client.ts";
import { median, ms, percentile, report, round, timed } from "./report.ts";

const SPEC = '{"image":"node:22","run":"npm test"}';
const FLOOD_CONNECTIONS = 64;
const CALLS = 150;
const ROUNDS = 4;

/** Submits and lists as fast as it is answered, and pays no heed to Retry-After. Ends when told to, or after a minute. */
async function flood(url: string, token: string) {
  const began = performance.now();
  let stopped = false;
  let calls = 0;
  process.once("message", () => {
    stopped = true;
  });
  const lane = async () => {
    const client = new LeanClient(url);
    while (!stopped && performance.now() - began < 60_000) {
      await (calls++ % 4 === 0
        ? client.call("GET", "/v1/builds", token)
        : client.call("POST", "/v1/builds", token, SPEC));
      if (calls === 1000) process.send("flooding");
    }
    client.close();
  };
  await Promise.all(Array.from({ length: FLOOD_CONNECTIONS }, lane));
  process.send(calls / ((performance.now() - began) / 1000), () => process.disconnect());
}

/** Ten calls a second: it submits a build, and reads it back. */
async function lightCalls(url: string, token: string) {
  const client = new LeanClient(url);
  const times = [];
  for (let id = ""; times.length < CALLS; await sleep(100)) {
    const call = async () => {
      const { status, body } = await (id
        ? client.call("GET", `/v1/builds/${id}`, token)
        : client.call("POST", "/v1/builds", token, SPEC));
      if (status >= 300) throw new Error(`The light caller was refused: ${body}`);
      id = id ? "" : JSON.parse(body).id;
    };
    times.push(await timed(call));
  }
  client.close();
  return times;
}

async function main() {
  const farm = await startFarm();
  try {
    const [light, heavy] = [await farm.admin.team("light"), await farm.admin.team("heavy")];
    const [quiet, flooded, rates] = [[], [], []];
    for (let i = 0; i < 20; i++) await light.build((await light.submit(JSON.parse(SPEC))).id);
    for (let i = 0; i < ROUNDS; i++) {
      quiet.push(...(await lightCalls(farm.url, light.token)));
      const flooder = fork(import.meta.filename, [farm.url], { env: { ...process.env, FLOOD_TOKEN: heavy.token } });
      await once(flooder, "message");
      flooded.push(...(await lightCalls(farm.url, light.token)));
      flooder.send("stop");
      rates.push((await once(flooder, "message"))[0]);
    }
    const [before, during] = [percentile(quiet, 99), percentile(flooded, 99)];
    report({
      work: `A light caller during a flood of ${round(median(rates))} calls a second`,
      figure: `p99 ${ms(during)}, median ${ms(median(flooded))}`,
      baseline: `p99 ${ms(before)}, median ${ms(median(quiet))} when quiet`,
      ratio: during / before,
      target: "at most 3",
      met: during / before <= 3,
    });
  } finally {
    await farm.stop();
  }
}

await (process.env.FLOOD_TOKEN ? flood(process.argv[2], process.env.FLOOD_TOKEN) : main());
