import { readFileSync } from "node:fs";
import { afterAll, beforeAll, expect, test } from "vitest";
import { startTestMaster } from "../support/master.ts";

const spec = { image: "node:22", run: "true" };
let master;
let web;

beforeAll(async () => {
  master = await startTestMaster();
  await master.admin.put("/v1/roles/eng", { weight: 3 });
  web = await master.admin.team("web", { role: "eng" });
  const data = await master.admin.team("data", { weight: 2, limit: { cpus: 8 } });
  await master.admin.team("idle");
  const agent = await master.addAgent({ resources: "cpus:4;mem:8192" });
  const done = await web.submit(spec);
  (await agent.launched(done.id)).end({ state: "failed", reason: "timed_out", message: "Too slow." });
  await web.ended(done.id);
  await web.reaches((await web.submit({ ...spec, resources: { cpus: 2 } })).id, "running");
  await data.reaches((await data.submit({ ...spec, resources: { cpus: 1, mem: 6144 } })).id, "running");
  await data.submit({ ...spec, resources: { cpus: 3, gpus: 1 } });
});
afterAll(() => master.stop());

test("the overview has capacity, the queue, and each working team's share beside its entitlement", async () => {
  expect(await web.get("/v1/overview")).toEqual({
    agents: { online: 1 },
    capacity: { cpus: 4, mem: 8192 },
    used: { cpus: 3, mem: 7168 },
    unmet: { cpus: 3, mem: 1024, gpus: 1 },
    running: 2,
    queued: 1,
    teams: [
      { name: "data", active: true, share: 0.75, dominantResource: "mem", entitlement: 0.25, running: 1, queued: 1 },
      { name: "web", active: true, share: 0.5, dominantResource: "cpus", entitlement: 0.75, running: 1, queued: 0 },
    ],
  });
});

test("the tree is in serving order, and shows a team only the totals of the others", async () => {
  const outline = ({ nodes }) => nodes.map(({ depth, name }) => `${depth} ${name}`);
  const [all, own] = [await master.admin.get("/v1/shares"), await web.get("/v1/shares")];
  expect(outline(all)).toEqual(["0 eng", "1 web", "2 builds/web", "0 *", "1 data", "2 builds/data", "1 idle"]);
  expect(all.nodes[4]).toMatchObject({ weight: 2, limit: { cpus: 8 } });
  expect(outline(own)).not.toContain("2 builds/data");
  expect(own.nodes[4]).toMatchObject({ name: "data", weight: null, limit: null, share: 0.75 });
});

test("/metrics gives the queue, shares, agents, unmet demand and both histograms, to a token only", async () => {
  const lines = (await master.admin.get("/metrics")).split("\n");
  for (const line of [
    "evenkeel_queue_depth 1",
    'evenkeel_team_queued{team="data"} 1',
    'evenkeel_team_share{team="web"} 0.5',
    'evenkeel_team_entitlement{team="web"} 0.75',
    'evenkeel_agents{state="online"} 1',
    'evenkeel_agents{state="lost"} 0',
    'evenkeel_unmet_demand{resource="gpus"} 1',
    'evenkeel_resource_capacity{resource="gpus"} 0',
    `evenkeel_resource_used{resource="mem"} ${7 * 2 ** 30}`,
    "evenkeel_build_wait_seconds_count 3",
    'evenkeel_builds_ended_total{state="failed",reason="timed_out"} 1',
  ]) {
    expect(lines).toContain(line);
  }
  expect(lines).toContainEqual(expect.stringMatching(/^evenkeel_allocation_round_seconds_count [1-9]/));
  expect((await web.as(undefined).call("GET", "/metrics")).status).toBe(401);
});

test("docs/monitoring.md lists exactly the metrics that there are", async () => {
  const names = (text, pattern) => [...text.matchAll(pattern)].map(([, name]) => name).sort();
  const page = readFileSync(new URL("../../docs/monitoring.md", import.meta.url), "utf8");
  const served = names(await master.admin.get("/metrics"), /^# TYPE (evenkeel_\w+)/gm);
  expect(served).not.toEqual([]);
  expect(names(page, /^\| `(evenkeel_\w+)`/gm)).toEqual(served);
});
