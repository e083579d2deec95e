import { get } from "node:http";
import { expect, test } from "vitest";
import { until } from "../support/eventually.ts";
import { basic, MesosClient, SCHEDULER } from "../support/mesos-client.ts";
import { scene } from "./scene.ts";

const SUBSCRIBE = { type: "SUBSCRIBE", subscribe: { framework_info: { user: "u", name: "n" } } };

test("each event is one ASCII record in one chunk, and heartbeats keep coming", async () => {
  const { subscribe } = await scene({ agent: { attributes: { site: "Zürich ☃" } } });
  const client = await subscribe({ role: null, id: null, labels: null, from_the_future: 1 });
  expect((await client.nextOffer()).attributes).toContainEqual({
    name: "site",
    type: "TEXT",
    text: { value: "Zürich ☃" },
  });
  await until(() => client.events.filter(({ type }) => type === "HEARTBEAT").length === 2);

  expect(client.response.headers).toMatchObject({ "transfer-encoding": "chunked", "content-type": "application/json" });
  expect(client.events[0].subscribed).toMatchObject({
    heartbeat_interval_seconds: 5,
    master_info: { version: "1.11.0", ip: 0x0100007f, address: { ip: "127.0.0.1" } },
  });
  for (const chunk of client.chunks) {
    const [length, payload, ...rest] = chunk.toString("latin1").split("\n");
    expect([Number(length), rest]).toEqual([payload.length, []]);
    expect(payload).toMatch(/^[ -~]+$/);
  }
});

test("a call that cannot be served gets the status that Mesos gives", async () => {
  const { master, team, subscribe, credentials } = await scene();
  const client = await subscribe({ failover_timeout: 600 });
  const post = async (body, headers = {}) => (await team.call("POST", SCHEDULER, body, headers)).status;
  const untyped = await fetch(master.url + SCHEDULER, {
    method: "POST",
    headers: credentials,
    body: Buffer.from("{}"),
  });

  expect(untyped.status).toBe(400);
  expect(await post("x", { "content-type": "application/x-protobuf" })).toBe(415);
  expect(await post(SUBSCRIBE, { accept: "application/x-protobuf" })).toBe(406);
  for (const body of ["", "{", "null", "[]", "[".repeat(100_000) + "]".repeat(100_000), {}, { type: "KILL" }]) {
    expect(await post(body)).toBe(400);
  }
  expect(await post({ ...SUBSCRIBE, framework_id: { value: "other" } })).toBe(400);
  expect(await post({ type: "REVIVE", framework_id: { value: "unknown" } })).toBe(400);
  expect(await post({ type: "REVIVE", framework_id: { value: client.id } })).toBe(400);
  expect(await post({ ...SUBSCRIBE, padding: "x".repeat(2 ** 20) })).toBe(413);
  expect((await client.call("REVIVE", {}, { "mesos-stream-id": "wrong" })).status).toBe(400);
  expect((await client.call("ACKNOWLEDGE", { task_id: { value: "t" }, uuid: "AAAA" })).body.detail).toContain(
    "16 bytes",
  );
  for (const type of ["MESSAGE", "SHUTDOWN", "FLY"]) expect((await client.call(type, {})).status).toBe(501);
  expect((await client.call("REQUEST", {})).status).toBe(202);

  const { id } = await client.nextOffer();
  for (const type of ["RESERVE", "CREATE"]) {
    expect((await client.call("ACCEPT", { offer_ids: [id], operations: [{ type }] })).status).toBe(501);
  }
  client.close();
  await until(async () => (await client.call("REVIVE")).status === 403);
});

test("calls need a team's credentials, as Basic or Bearer", async () => {
  const { master, team, subscribe } = await scene();
  const other = await master.admin.team("web");
  const viewer = (await master.admin.post("/v1/tokens", { kind: "viewer" })).token;
  const subscribeWith = (headers) => new MesosClient(master.url, headers).subscribe();

  for (const path of ["/master/state", "/state.json", "/metrics/snapshot"]) {
    const { status, headers } = await team.as(undefined).call("GET", path);
    expect([status, headers.get("www-authenticate")]).toEqual([401, 'Basic realm="evenkeel"']);
  }
  await expect(subscribeWith({})).rejects.toThrow(/^401/);
  await expect(subscribeWith(basic("data", "wrong"))).rejects.toThrow(/^401/);
  await expect(subscribeWith(basic("data", other.token))).rejects.toThrow(/^401/);
  await expect(subscribeWith(basic("data", viewer))).rejects.toThrow(/^403/);
  await expect(subscribeWith(basic("data", master.joinToken))).rejects.toThrow(/^403/);
  await expect(subscribeWith({ authorization: `Bearer ${master.admin.token}` })).rejects.toThrow(
    /^403.*belongs to a team/,
  );
  await subscribeWith({ authorization: `Bearer ${team.token}` });
  await subscribeWith(basic("data", master.admin.token));

  const client = await subscribe();
  expect((await client.call("TEARDOWN", undefined, basic("web", other.token))).status).toBe(400);
  await Object.assign(new MesosClient(master.url, basic("web", other.token)), { id: client.id }).subscribe();
  await client.send("REVIVE");
  expect((await team.get("/v1/frameworks")).frameworks.map(({ state }) => state)).toEqual(Array(3).fill("connected"));
});

test("a stream does not outlive its token", async () => {
  const { master, subscribe } = await scene();
  const client = await subscribe();
  const [{ id }] = (await master.admin.get("/v1/teams/data/tokens")).tokens;
  await master.admin.ok("DELETE", `/v1/teams/data/tokens/${id}`);
  expect((await client.told("ERROR")).message).toContain("token");
  await until(() => client.ended);
});

test("--anonymous-team admits a client with no credentials, but not a web page, and not to the REST API", async () => {
  const { master, team } = await scene({ options: { anonymousTeam: "data" } });
  const nobody = team.as(undefined);
  const client = await new MesosClient(master.url, { host: "leader.example" }).subscribe();
  expect((await team.get(`/v1/frameworks/${client.id}`)).team).toBe("data");
  expect((await nobody.get("/master/state")).frameworks).toHaveLength(1);
  expect((await nobody.call("GET", "/v1/frameworks")).status).toBe(401);

  for (const headers of [
    { origin: "http://page.example" },
    { origin: "null" },
    { origin: master.url },
    { "sec-fetch-site": "same-origin" },
  ]) {
    await expect(new MesosClient(master.url, headers).subscribe()).rejects.toThrow(/^401/);
  }
  expect(
    (await nobody.call("POST", SCHEDULER, JSON.stringify(SUBSCRIBE), { "content-type": "text/plain" })).status,
  ).toBe(415);
  const rebound = await new Promise((resolve) =>
    get(`${master.url}/master/state`, { headers: { host: "page.example" } }, resolve),
  );
  expect(rebound.resume().statusCode).toBe(401);
  await expect(new MesosClient(master.url, basic("data", "wrong")).subscribe()).rejects.toThrow(/^401/);

  await master.restart({ anonymousTeam: "nobody" });
  await expect(new MesosClient(master.url).subscribe()).rejects.toThrow(/^403.*no such team/);
});

test("a framework's calls count toward its team's rate limit", async () => {
  const { team, subscribe } = await scene({ options: { rateLimit: 1 } });
  const client = await subscribe();
  const answers = await Promise.all(Array.from({ length: 40 }, () => client.call("REQUEST", {})));
  expect(new Set(answers.map(({ status }) => status))).toEqual(new Set([202, 429]));
  await until(async () => (await team.call("GET", "/v1/frameworks")).status === 429);
});

test("monitoring tools read totals, and a team sees only its own frameworks", async () => {
  const { master, team, subscribe } = await scene({ options: { advertise: "https://farm.example" } });
  const other = await master.admin.team("web");
  const client = await subscribe({ name: "secret plan" });
  await client.launch("t1");
  await client.reaches("t1", "TASK_RUNNING");

  expect((await team.as(undefined).get("/version")).version).toMatch(/^\d+\.\d+\.\d+$/);
  const redirect = await team.as(undefined).call("GET", "/master/redirect");
  expect([redirect.status, redirect.headers.get("location")]).toEqual([307, "https://farm.example:443"]);
  const metrics = await other.get("/metrics/snapshot");
  expect(metrics).toMatchObject({
    "master/elected": 1,
    "master/tasks_running": 1,
    "master/cpus_percent": 0.25,
    "master/slaves_active": 1,
  });
  expect(Object.values(metrics).every(Number.isFinite)).toBe(true);
  expect(await team.get("/master/state")).toMatchObject({
    slaves: [{ id: "agent-1", resources: { cpus: 4, ports: "[31000-31009]" }, used_resources: { cpus: 1 } }],
    frameworks: [
      { id: client.id, name: "secret plan", tasks: [{ id: "t1", state: "TASK_RUNNING", slave_id: "agent-1" }] },
    ],
  });
  expect((await other.get("/master/state")).frameworks).toEqual([]);
  expect((await other.get("/v1/frameworks")).frameworks).toEqual([]);
  for (const path of ["", "/tasks", "/tasks/t1", "/tasks/t1/log"]) {
    expect((await other.call("GET", `/v1/frameworks/${client.id}${path}`)).status).toBe(404);
  }
  expect((await other.call("POST", `/v1/frameworks/${client.id}/teardown`)).status).toBe(404);
});
