import { once } from "node:events";
import { readdirSync, utimesSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { gzipSync } from "node:zlib";
import { afterEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { LIMITS } from "../../protocol/limits.ts";
import { MiB } from "../../protocol/units.ts";
import { until } from "../support/eventually.ts";
import { startTestMaster } from "../support/master.ts";

const spec = { image: "node:22", run: "true" };
let master;
let admin;
let web;

async function start(options = {}) {
  master = await startTestMaster(options);
  admin = master.admin;
  web = await admin.team("web");
}
afterEach(async () => {
  vi.useRealTimers();
  vi.restoreAllMocks();
  await master.stop();
});

const lower = (limit, value) => vi.spyOn(LIMITS, limit, "get").mockReturnValue(value);

function send(bytes) {
  const socket = connect(Number(new URL(master.url).port), "127.0.0.1");
  onTestFinished(() => void socket.destroy());
  socket.write(bytes);
  return socket;
}

describe("open requests", () => {
  const get = (path) => `GET ${path} HTTP/1.1\r\nhost: master\r\nauthorization: Bearer ${web.token}\r\n\r\n`;
  const mayWait = async (id) => (await web.call("GET", `/v1/builds/${id}?wait=1ms`)).status === 200;

  test("at the limit a team may not wait on the farm, but may do all else, and other teams may wait", async () => {
    await start({ openLimit: 2 });
    const { id } = await web.submit(spec);
    const other = await web.submit(spec);
    const follower = await web.fetch("GET", `/v1/builds/${id}/log?follow=true`);
    await once(send(get("/v1/events")), "data");

    for (const path of [`/v1/builds/${id}/log?follow=true`, `/v1/builds/${id}?wait=1s`, "/v1/events"]) {
      const { status, body, headers } = await web.call("GET", path);
      expect([status, body.code, headers.get("retry-after")]).toEqual([429, "too_many_open", "10"]);
    }
    expect((await admin.get(`/v1/builds/${id}?wait=1ms`)).state).toBe("queued");
    await web.post(`/v1/builds/${other.id}/cancel`);
    expect([(await web.ended(other.id)).state, await web.log(other.id, "follow=true")]).toEqual(["cancelled", ""]);

    await follower.body.cancel();
    await until(() => mayWait(id));
  });

  test("requests that were pipelined on a broken connection give their places back", async () => {
    await start({ openLimit: 2 });
    const { id } = await web.submit(spec);
    const socket = send(get(`/v1/builds/${id}/log?follow=true`).repeat(4));
    await once(socket, "data");
    expect(await mayWait(id)).toBe(false);
    socket.destroy();
    await until(() => mayWait(id));
  });

  test("bodies that never arrive are bounded too", async () => {
    await start({ openLimit: 1 });
    lower("spareRequests", 1);
    const head = `POST /v1/builds HTTP/1.1\r\nhost: master\r\nauthorization: Bearer ${web.token}\r\n`;
    const stall = () =>
      send(`${head}content-type: application/json\r\ncontent-length: 9\r\nexpect: 100-continue\r\n\r\n`);
    await Promise.all([once(stall(), "data"), once(stall(), "data")]);
    expect((await web.call("GET", "/v1/whoami")).body).toMatchObject({ status: 429, code: "rate_limited" });
  });

  test("those without a good token are counted by their address, and keep no team out", async () => {
    await start({ openLimit: 1 });
    lower("spareRequests", 0);
    const head = "POST /v1/session HTTP/1.1\r\nhost: master\r\ncontent-type: application/json\r\n";
    await once(send(`${head}content-length: 9\r\nexpect: 100-continue\r\n\r\n`), "data");
    expect((await web.as("wrong").call("GET", "/v1/whoami")).body.code).toBe("rate_limited");
    expect((await web.get("/v1/whoami")).team).toBe("web");
  });

  test("a token has only so many event streams", async () => {
    await start();
    lower("streamsPerToken", 1);
    await once(send(get("/v1/events")), "data");
    expect((await web.call("GET", "/v1/events")).body.detail).toContain("1 event streams open");
  });
});

describe("signing in", () => {
  const signIn = (token) => web.as(undefined).call("POST", "/v1/session", { token });

  test("counts toward the rate of the token's team", async () => {
    await start({ rateLimit: 1 });
    await until(async () => (await signIn(web.token)).body.code === "rate_limited");
    expect((await signIn(admin.token)).status).toBe(200);
  });

  test("once too often ends the token's oldest session, and no other token's", async () => {
    await start();
    lower("sessionsPerToken", 2);
    const statuses = [];
    const answers = [
      await signIn(admin.token),
      await signIn(web.token),
      await signIn(web.token),
      await signIn(web.token),
    ];
    for (const { headers } of answers) {
      const cookie = headers.get("set-cookie").split(";")[0];
      statuses.push((await web.as(undefined).call("GET", "/v1/whoami", undefined, { cookie })).status);
    }
    expect(statuses).toEqual([200, 401, 200, 200]);
  });
});

test("what cannot be read as a request gets a problem document too", async () => {
  await start();
  const long = "x".repeat(LIMITS.headerBytes);
  for (const [path, headers] of [[`/v1/builds?name=${long}`], ["/v1/builds", { cookie: long.repeat(30) }]]) {
    const { body } = await web.call("GET", path, undefined, headers);
    expect(body).toMatchObject({ status: 431, code: "headers_too_large", detail: expect.stringContaining("32 KiB") });
  }
  expect((await web.call("GET", `/v1/builds/${long.slice(0, 2000)}`)).body.code).toBe("invalid_request");
  expect(await text(send("HELLO\r\n\r\n"))).toMatch(/^HTTP\/1.1 400 .*problem\+json.*"code":"invalid_request"/s);
});

test.each([
  ["teams", (n) => admin.call("PUT", `/v1/teams/t${n}`, {}), 1],
  ["roles", (n) => admin.call("PUT", `/v1/roles/r${n}`, {}), 0],
  ["labels", (n) => admin.call("PUT", `/v1/labels/l${n}`, {}), 0],
  [
    "agents",
    (n) => admin.as(master.joinToken).call("POST", "/v1/agent/enrol", { name: `a${n}`, credential: `${n}`.repeat(32) }),
    0,
  ],
])("the farm has only so many %s, and those it has can still be changed", async (limit, put, already) => {
  await start();
  lower(limit, already + 1);
  expect((await put(1)).status).toBeLessThan(300);
  expect((await put(2)).body).toMatchObject({ code: "quota_exceeded", detail: expect.stringContaining(limit) });
  expect((await put(1)).status).toBeLessThan(300);
});

test("admin and viewer tokens are counted apart from a team's", async () => {
  await start();
  lower("farmTokens", 1);
  lower("tokensPerTeam", 1);
  await admin.post("/v1/tokens", { kind: "viewer" });
  expect((await admin.call("POST", "/v1/tokens", { kind: "admin" })).body.code).toBe("quota_exceeded");
  expect((await web.call("POST", "/v1/teams/web/tokens")).body.detail).toContain("Team web has 1 tokens");
});

describe("a team's uploads", () => {
  const upload = (content, api = web) => api.call("POST", "/v1/uploads", gzipSync(content));
  const directory = () => join(master.dataDir, "blobs", "uploads", "web");
  const stored = () => readdirSync(directory()).map((name) => name.split(".")[0]);
  const age = (id, hours) => {
    const then = Date.now() / 1000 - hours * 3600;
    utimesSync(join(directory(), `${id}.tar.gz`), then, then);
  };

  test("make room by losing the least recently used, but never one that is new or that a build needs", async () => {
    await start({ uploadQuotaBytes: 4.5 * MiB });
    const ids = [];
    for (const content of ["needed", "oldest", "older", "new"]) ids.push((await upload(content)).body.id);
    const [needed, oldest, older] = ids;
    const build = await web.submit({ ...spec, source: { upload: needed } });
    for (const [i, id] of [older, oldest, needed].entries()) age(id, i + 1);
    const gone = () => ids.filter((id) => !stored().includes(id));

    expect([(await upload("a")).status, gone()]).toEqual([201, [oldest]]);
    await master.restart();
    await until(() => web.get("/v1/whoami"));
    expect([(await upload("b")).status, gone()]).toEqual([201, [oldest, older]]);
    expect((await upload("c")).body).toMatchObject({ status: 429, code: "uploads_full" });
    expect((await upload("c", await admin.team("data"))).status).toBe(201);

    await web.post(`/v1/builds/${build.id}/cancel`);
    expect([(await upload("c")).status, gone()]).toEqual([201, [needed, oldest, older]]);
  });

  test("cannot pass the quota by arriving together, and those that are refused take none of it", async () => {
    await start({ uploadQuotaBytes: 3 * MiB });
    for (let i = 0; i < 4; i++) expect((await web.call("POST", "/v1/uploads", "not gzip")).status).toBe(400);
    await Promise.all(Array.from({ length: 12 }, (_, i) => upload(`together ${i}`)));
    for (let i = 0; i < 4; i++) await upload(`alone ${i}`);
    expect(stored()).toHaveLength(3);
  });
});

describe("an agent", () => {
  test("that has as many tasks as it may gets no more until one ends, also after a restart", async () => {
    await start();
    lower("tasksPerAgent", 2);
    const [first, , third] = [await web.submit(spec), await web.submit(spec), await web.submit(spec)];
    const agent = await master.addAgent();
    const task = await agent.launched(first.id);
    expect(await admin.get(`/v1/agents/${agent.name}`)).toMatchObject({
      running: 2,
      message: expect.stringContaining("as many tasks"),
    });
    await master.restart();
    await agent.connect();
    expect((await admin.agentIs(agent.name, "online")).running).toBe(2);
    task.end();
    await agent.launched(third.id);
  });

  test.each([false, true])("that was removed is forgotten after a week (restart: %s)", async (restart) => {
    await start({ agentTimeoutMs: 600 });
    const agent = { name: "gone", credential: "c".repeat(32) };
    await admin.as(master.joinToken).post("/v1/agent/enrol", agent);
    const refusal = async () => (await admin.as(agent.credential).call("GET", "/v1/whoami")).body.code;
    await admin.ok("DELETE", `/v1/agents/${agent.name}`);
    if (restart) await master.restart();
    await until(async () => (await refusal()) === "agent_removed");
    vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + 8 * 86_400_000, shouldAdvanceTime: true });
    await until(async () => (await refusal()) === "token_invalid");
  });
});
