import { startFarm } from "../../test/support/farm.ts";
import { LeanClient } from "../lean-client.ts";
import { inParallel } from "../load-driver.ts";
import { SLOTS } from "./contender.ts";

/** A master on SQLite and one agent, as they come, but for a rate limit that lets one team fill the farm. */
export async function startEvenkeel(command: string) {
  const farm = await startFarm({ args: ["--rate-limit", "100000"] });
  const agent = await farm.addAgent({ resources: `cpus:${SLOTS};mem:65536` });
  const { token } = await farm.admin.team("bench", { allow: ["process"] });
  const clients = Array.from({ length: SLOTS }, () => new LeanClient(farm.url));
  const spec = JSON.stringify({ run: command, resources: { cpus: 1 } });
  const unfinished: string[] = [];

  async function call(lane: number, method: string, path: string, content?: string) {
    const { status, body } = await clients[lane].call(method, path, token, content);
    if (status >= 300) throw new Error(`${method} ${path}: ${body}`);
    return JSON.parse(body);
  }

  return {
    farm,
    agent,
    submit: (count: number) =>
      inParallel(count, SLOTS, async (_, lane) => unfinished.push((await call(lane, "POST", "/v1/builds", spec)).id)),
    async drained() {
      const ids = unfinished.splice(0);
      await inParallel(ids.length, SLOTS, async (i, lane) => {
        const { state } = await call(lane, "GET", `/v1/builds/${ids[i]}?wait=60s`);
        if (state !== "succeeded") throw new Error(`Build ${ids[i]} is ${state}.`);
      });
    },
    async stop() {
      for (const client of clients) client.close();
      await farm.stop();
    },
  };
}
