import { once } from "node:events";
import fc from "fast-check";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { encodeLogFrame } from "../../protocol/log-frame.ts";
import { until } from "../support/eventually.ts";
import { startTestMaster } from "../support/master.ts";
import { basic, inImage, MesosClient, ports, SCHEDULER, scalar, taskInfo } from "../support/mesos-client.ts";
import { awkwardText, mutationsOf, noise, sharpestOf } from "../support/mutations.ts";
import { needs } from "../support/needs.ts";
import { operationsOf } from "../support/openapi.ts";
import { startPostgres } from "../support/postgres.ts";
import { tempDir } from "../support/temp-dir.ts";

/* For a longer search: SEED=2 EFFORT=20 npm test -- test/master/arbitrary-input.test.ts */
const [seed, effort] = [Number(process.env.SEED ?? 1), Number(process.env.EFFORT ?? 1)];

/** Without shrinking, since each try changes the farm. */
const forAll = (runs, arbitrary, check, examples = []) =>
  fc.assert(fc.asyncProperty(arbitrary, check), {
    seed,
    examples: examples.map((example) => [example]),
    numRuns: examples.length + runs * effort,
    endOnFailure: true,
  });

const forMutations = (runs, valid, check) => forAll(runs, mutationsOf(valid), check, sharpestOf(valid));

const workload = {
  ...{ team: "web", image: "node:22", resources: { cpus: 0.01, mem: 8 }, constraints: { os: "linux" } },
  ...{ env: { A: "b" }, secrets: ["KEY"] },
};
const spec = {
  ...workload,
  ...{ name: "tests", steps: [{ name: "a", run: "true" }], timeout: 600, retries: 1, priority: 1 },
  ...{ source: { git: "https://example.com/a.git", ref: "main", depth: 1 }, caches: [{ key: "a", path: "a" }] },
  ...{ artifacts: ["dist/**"] },
};
const health = { http: "/", interval: 10, timeout: 5, grace: 100, failures: 3 };

const BODIES = {
  "POST /v1/builds": spec,
  "PUT /v1/apps/{name}": { ...workload, run: "true", instances: 1, ports: [80], health, update: { settle: 5 } },
  "POST /v1/apps/{name}/scale": { instances: 1 },
  "POST /v1/apps/{name}/unpin": { instance: 0 },
  "PUT /v1/teams/{name}": { role: "eng", weight: 2, limit: { cpus: 8 }, allow: ["process"] },
  "POST /v1/teams/{name}/tokens": { name: "ci" },
  "POST /v1/tokens": { kind: "viewer", name: "wall" },
  "PUT /v1/teams/{name}/secrets/{key}": { value: "hunter2" },
  "PUT /v1/teams/{name}/registries/{host}": { username: "ci", password: "hunter2" },
  "PUT /v1/roles/{name}": { weight: 2, limit: { cpus: 8 } },
  "PUT /v1/labels/{name}": { image: "node:22", timeout: 600, env: { A: "b" } },
  "POST /v1/agents/{name}/drain": { deadline: 600 },
  "POST /v1/pulls": { image: "node:22", team: "web", constraints: { os: "none" } },
  "POST /v1/agent/enrol": { name: "newcomer", credential: "c".repeat(32) },
  "POST /v1/session": { token: "guess" },
};

const at = Date.now();
const status = {
  sequence: 1,
  timeline: [{ phase: "running", at }],
  steps: [{ name: "a", state: "failed", startedAt: at, finishedAt: at, exitCode: 1, logOffset: 0 }],
  commit: "a".repeat(40),
  tests: { passed: 1, failed: 1, skipped: 0, failures: [{ suite: "a", name: "b", message: "c" }] },
  health: { healthy: true, message: "fine" },
  end: { at, outcome: { state: "failed", reason: "exit_code", exitCode: 1, message: "no" }, logBytes: 0 },
};
const condition = { capabilities: ["docker"], unhealthy: "tired", warm: ["image:node:22"] };
const pools = [{ role: "*", scalars: { cpus: 4000, mem: 4096 }, ports: [[31000, 31009]] }];
const hello = { protocol: 1, version: "1", pools, attributes: { os: "linux" }, condition, tasks: ["stranger-1"] };

const task = {
  resources: [scalar("cpus", 0.01), scalar("mem", 8), ports(31000)],
  command: {
    ...{ value: "true", shell: true, arguments: ["a"], environment: { variables: [{ name: "A", value: "b" }] } },
    uris: [{ value: "https://example.com/a.tgz", output_file: "a" }],
  },
  container: inImage("busybox", { network: "BRIDGE", port_mappings: [{ host_port: 31000, container_port: 80 }] }),
  max_completion_time: { nanoseconds: 1e12 },
};

/** A lone surrogate is sent as the bytes that would stand for it. */
const inUrl = (text) =>
  text.replace(/./gsu, (character) => (character.isWellFormed() ? encodeURIComponent(character) : "%ED%A0%80"));

/** `newPlace` gives the options of a master with an empty database. */
function doors(newPlace) {
  /** Whatever the test did, the first term still runs at its end, and the next can start from what was stored. */
  async function withFarm(act) {
    const master = await startTestMaster(await newPlace());
    onTestFinished(() => master.stop());
    const { admin } = master;
    const team = await admin.team("web");
    await team.put("/v1/teams/web/secrets/KEY", { value: "hunter2" });
    const stillLeads = async () => expect((await admin.get("/master/state")).id).toBe("evenkeel-1");
    await act({ master, admin, team, stillLeads });
    await team.submit(spec);
    await stillLeads();
    await master.restart();
    await until(async () => (await admin.call("GET", "/healthz").catch(() => ({}))).status === 200);
    for (const list of ["builds", "apps", "agents", "frameworks", "overview", "usage"]) await admin.get(`/v1/${list}`);
  }

  async function expectCleanAnswer(response) {
    // Node refuses a huge URL itself.
    if (response.ok || response.status === 431) return response.body?.cancel();
    const problem = await response.json();
    expect(problem).toMatchObject({ status: response.status, detail: expect.any(String) });
    if (problem.code !== "not_implemented") expect(problem).toSatisfy(({ status }) => status < 500);
  }

  test("bodies of REST routes", () =>
    withFarm(async ({ master, admin }) => {
      const described = operationsOf(await admin.get("/openapi.json"))
        .filter(({ requestBody }) => requestBody?.content["application/json"])
        .map(({ method, path }) => `${method} ${path}`);
      expect(Object.keys(BODIES)).toEqual(expect.arrayContaining(described));
      await master.addAgent({
        name: "x",
        resources: "cpus:4;mem:4096;ports:[31000-31009]",
        attributes: { os: "linux" },
      });
      for (const [route, valid] of Object.entries(BODIES)) {
        const [method, path] = route.replace(/\{\w+\}/g, "x").split(" ");
        const caller = path.endsWith("enrol") ? admin.as(master.joinToken) : admin;
        const send = (body) => caller.fetch(method, path, JSON.stringify(body));
        expect((await send(valid)).status, route).not.toBe(400);
        await forMutations(Math.ceil(JSON.stringify(valid).length / 8), valid, async (body) =>
          expectCleanAnswer(await send(body)),
        );
      }
    }));

  test("paths and queries of REST routes", () =>
    withFarm(async ({ master, admin, team }) => {
      await master.addAgent({ name: "web", resources: "cpus:4;mem:4096", attributes: { os: "linux" } });
      await team.put("/v1/apps/web", { image: "node:22" });
      const { id } = await team.submit(spec);
      const framework = await new MesosClient(master.url, basic("web", team.token)).subscribe();
      const operations = operationsOf(await admin.get("/openapi.json")).filter(({ method }) => method === "GET");
      const parameters = operations.flatMap(({ path, parameters = [] }) => parameters.map((p) => ({ ...p, path })));
      const values = fc.oneof(
        awkwardText,
        noise.map((value) => JSON.stringify(value)),
      );
      await forAll(
        100,
        fc.tuple(fc.noBias(fc.constantFrom(...parameters)), values),
        async ([{ path, name, in: place }, value]) => {
          const valid = { id: path.includes("frameworks") ? framework.id : id };
          const url = path.replace(/\{([^}]+)\}/g, (_, part) =>
            part === name ? `x${inUrl(value)}` : (valid[part] ?? "web"),
          );
          // A valid `wait` would do just that.
          const query = place === "query" && !(name === "wait" && Number(value) > 0) ? `?${name}=${inUrl(value)}` : "";
          await expectCleanAnswer(await admin.fetch("GET", url + query));
        },
        parameters.flatMap((parameter) => ["\0", "\ud800", "9".repeat(19)].map((value) => [parameter, value])),
      );
    }));

  test("an agent's messages and log frames", () =>
    withFarm(async ({ master, team, stillLeads }) => {
      const agent = await master.addAgent({ attributes: { os: "linux" }, onLaunch() {} });
      const refusals = () => agent.received.filter(({ type }) => type === "refused");

      /** `frame` is given a task that runs there. The link either goes on, or closes with a reason. */
      async function send(frame) {
        const { id } = await team.submit(spec);
        const launched = await agent.launched(id);
        const before = refusals().length;
        agent.socket.send(frame(launched.spec.id));
        launched.status.sequence = 2 ** 52;
        launched.end();
        await until(() => agent.socket.readyState === agent.socket.CLOSED || !agent.tasks.has(launched.spec.id));
        if (agent.socket.readyState === agent.socket.CLOSED) {
          expect(refusals()).toHaveLength(before + 1);
          await agent.connect();
        }
        await team.get(`/v1/builds/${id}`);
      }

      await forMutations(20, status, (status) => send((task) => JSON.stringify({ type: "status", task, status })));
      await forAll(10, noise, (message) => send(() => JSON.stringify(message)));
      await forAll(10, fc.uint8Array({ maxLength: 40 }), (bytes) => send(() => bytes));
      const offsets = fc.constantFrom(0, 1, 100_000, 2 ** 32, 2 ** 53 - 1, 2 ** 63);
      await forAll(
        10,
        fc.tuple(offsets, fc.uint8Array(), fc.option(awkwardText, { freq: 2 })),
        ([offset, bytes, stranger]) => send((task) => encodeLogFrame({ task: stranger ?? task, offset, bytes })),
      );

      await forMutations(20, hello, async (greeting) => {
        agent.disconnect();
        await agent.connect(greeting).catch((error) => expect(error.message).toMatch(/^(malformed|protocol)_/));
      });
      const progress = { type: "pull-progress", request: "1", progress: { state: "pulled", message: "done" } };
      await forAll(
        20,
        fc.oneof(mutationsOf({ type: "condition", condition }), mutationsOf(progress)),
        async (message) => {
          agent.disconnect();
          await agent.connect();
          agent.send(message);
          agent.socket.close();
          await once(agent.socket, "close");
        },
      );
      await stillLeads();
    }));

  test("Mesos calls", () =>
    withFarm(async ({ master, admin, team }) => {
      const credentials = basic("web", team.token);
      await master.addAgent({ resources: "cpus:4;mem:4096;ports:[31000-31009]", onLaunch: (task) => task.run().end() });
      const client = await new MesosClient(master.url, credentials).subscribe();
      const headers = { ...credentials, "mesos-stream-id": client.streamId };
      const post = (call, headers) =>
        admin.fetch("POST", SCHEDULER, JSON.stringify(call), headers).then(expectCleanAnswer);
      const framework_id = { value: client.id };
      const filters = { refuse_seconds: 0 };

      let launches = 0;
      const sample = { ...taskInfo({ agent_id: { value: "agent-1" } }, "a"), ...task };
      await forMutations(40, sample, async (info) => {
        const task_id = info?.task_id?.value === "a" ? { value: `task-${launches++}` } : info?.task_id;
        const operations = [{ type: "LAUNCH", launch: { task_infos: [task_id ? { ...info, task_id } : info] } }];
        const offer_ids = [await client.nextOffer(), ...client.offers.splice(0)].map(({ id }) => id);
        await post({ type: "ACCEPT", framework_id, accept: { offer_ids, operations, filters } }, headers);
        await client.send("DECLINE", { offer_ids, filters });
      });
      expect(client.updates.map(({ state }) => state)).toEqual(expect.arrayContaining(["TASK_FINISHED", "TASK_ERROR"]));

      const reference = { task_id: { value: "task-0" }, agent_id: { value: "agent-1" } };
      const framework_info = { name: "a", failover_timeout: 60, roles: ["*"], capabilities: [{ type: "MULTI_ROLE" }] };
      const calls = [
        { type: "KILL", framework_id, kill: reference },
        { type: "RECONCILE", framework_id, reconcile: { tasks: [reference] } },
        { type: "ACKNOWLEDGE", framework_id, acknowledge: { ...reference, uuid: btoa("a".repeat(16)) } },
        { type: "DECLINE", framework_id, decline: { offer_ids: [{ value: "1" }], filters } },
        { type: "SUPPRESS", framework_id, suppress: { roles: ["*"] } },
        {
          type: "UPDATE_FRAMEWORK",
          framework_id,
          update_framework: { framework_info: { ...framework_info, id: framework_id } },
        },
      ];
      for (const valid of calls) await forMutations(8, valid, (call) => post(call, headers));
      const subscribe = {
        type: "SUBSCRIBE",
        subscribe: { framework_info: { ...framework_info, id: { value: "mine" } } },
      };
      await forMutations(15, subscribe, (call) => post(call, credentials));
    }));
}

describe("on SQLite, neither a 500 nor the end of the term comes of arbitrary", () => doors(() => ({})));

needs("postgres")("on PostgreSQL, neither a 500 nor the end of the term comes of arbitrary", () => {
  let postgres;
  beforeAll(async () => {
    postgres = await startPostgres();
  });
  afterAll(() => postgres.stop());
  doors(async () => ({ database: await postgres.createDatabase(), blobDir: tempDir("blobs") }));
});
