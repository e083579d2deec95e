import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, beforeEach, expect, test } from "vitest";
import { encodeLogFrame } from "../../protocol/log-frame.ts";
import { until } from "../support/eventually.ts";
import { startTestMaster } from "../support/master.ts";

let master;
let web;
let id;

beforeEach(async () => {
  master = await startTestMaster({ logLimitBytes: 1000 });
  web = await master.admin.team("web");
  ({ id } = await web.submit({ image: "node:22", run: "true" }));
});
afterEach(() => master.stop());

const follow = (query = "") => web.fetch("GET", `/v1/builds/${id}/log?follow=true&${query}`);
const launch = async () => (await master.addAgent()).launched(id);

test("readers from before the start, mid-run and after the end each get every byte once", async () => {
  const bytes = Buffer.from([0xe2, 0x82, 0xac, 0xff, 0x0a]);
  const early = await follow();
  const task = (await launch()).write(bytes.subarray(0, 2));
  await until(() => task.acknowledgedBytes === 2);
  const midway = await follow();
  task.write(bytes.subarray(2)).end();
  await web.ended(id);
  for (const reader of [early, midway, await follow()]) expect(Buffer.from(await reader.arrayBuffer())).toEqual(bytes);
});

test("a range is chosen by offset, tail and limit, and the headers say where it lies", async () => {
  (await launch()).write("0123456789").end();
  await web.ended(id);
  const ranges = ["offset=7", "offset=99", "tail=4", "tail=99", "offset=2&limit=3"];
  expect(await Promise.all(ranges.map((range) => web.log(id, range)))).toEqual([
    "789",
    "",
    "6789",
    "0123456789",
    "234",
  ]);
  expect(Object.fromEntries((await follow("tail=4")).headers)).toMatchObject({
    "evenkeel-attempt": "1",
    "evenkeel-log-offset": "6",
    "evenkeel-log-size": "10",
    "x-content-type-options": "nosniff",
  });
  expect((await web.call("GET", `/v1/builds/${id}/log?attempt=2`)).status).toBe(404);
});

test("following a build that is cancelled in the queue ends, with nothing", async () => {
  const reader = await follow();
  await web.post(`/v1/builds/${id}/cancel`);
  expect(await reader.text()).toBe("");
});

test("a follower is cut off, not told that the log is over, when the master stops", async () => {
  (await launch()).write("so far");
  const outcome = (await follow()).text().catch(() => "cut");
  await master.restart();
  expect(await outcome).toBe("cut");
});

test("bytes that are sent twice are stored once, and none are stored past the cap", async () => {
  const agent = await master.addAgent();
  const task = (await agent.launched(id)).write("abcdef");
  agent.socket.send(encodeLogFrame({ task: task.spec.id, offset: 3, bytes: Buffer.from("def") }));
  task.write("g").write("x".repeat(1000)).end();
  await web.ended(id);
  expect(await web.log(id)).toBe("abcdefg");
});

test("if the blob directory has lost the start of a live log, the rest keeps its place behind a notice", async () => {
  const agent = await master.addAgent();
  const task = (await agent.launched(id)).write("x".repeat(100));
  await until(() => task.acknowledgedBytes === 100);
  rmSync(join(master.dataDir, "blobs", "logs"), { recursive: true });
  await master.restart();
  await agent.connect();
  task.write("one ").write("two").end();
  await web.ended(id);
  expect(await web.log(id)).toContain("is missing");
  expect(await web.log(id, "offset=100")).toBe("one two");
});

test("a follower is cut off when its token is deleted, and others read on", async () => {
  const task = await launch();
  const reader = await follow();
  const other = await master.admin.fetch("GET", `/v1/builds/${id}/log?follow=true`);
  const [token] = (await web.get("/v1/teams/web/tokens")).tokens;
  await master.admin.ok("DELETE", `/v1/tokens/${token.id}`);
  task.write("private").end();
  await expect(reader.text()).rejects.toThrow("terminated");
  expect(await other.text()).toBe("private");
});

test("a task that ends while the blob directory cannot be read costs no agent its link", async () => {
  const agent = await master.addAgent();
  await web.put("/v1/apps/site", { image: "nginx" });
  await until(() => agent.tasks.size === 2);
  await web.get("/v1/apps/site/log");
  writeFileSync(join(master.dataDir, "blobs", "logs"), "not a directory");
  await web.ok("DELETE", "/v1/apps/site?wait=60s");
  (await agent.launched(id)).end();
  expect((await web.ended(id)).state).toBe("succeeded");
  const next = await web.submit({ image: "node:22", run: "true" });
  (await agent.launched(next.id)).end();
  expect((await web.ended(next.id)).state).toBe("succeeded");
});
