import { afterAll, beforeAll, expect, test } from "vitest";
import { LINK_PATH } from "../../protocol/agent-messages.ts";
import { until } from "../support/eventually.ts";
import { startTestMaster } from "../support/master.ts";
import { basic, inImage, MesosClient } from "../support/mesos-client.ts";
import { operationsOf } from "../support/openapi.ts";

/*
 * Walks every route of the OpenAPI document. A route is expected to be shut unless a list below opens it, so a new one
 * fails here until it has been thought about.
 */

const SIGN_IN = ["POST /v1/session", "DELETE /v1/session"];
const OPEN_TO_ALL = [
  ...["/healthz", "/openapi.json", "/v1/session", "/version", "/master/redirect"].map((path) => `GET ${path}`),
  ...SIGN_IN,
];

/** These show the victim's things to nobody else, which is checked too. */
const OPEN_TO_OTHER_TEAMS = [
  ...["agents", "agents/{name}", "apps", "builds", "events", "frameworks", "labels", "labels/{name}", "overview"],
  ...["roles", "roles/{name}", "shares", "shares/history", "teams", "teams/{name}", "usage", "whoami"],
]
  .map((path) => `GET /v1/${path}`)
  .concat("GET /metrics", "GET /metrics/snapshot", "GET /master/state", "POST /api/v1/scheduler");

const MARK = "confidential";
const spec = { team: "victim", name: MARK, image: "busybox", run: `echo ${MARK}` };

/** Valid bodies, so that a refusal is for the token and not for the body. */
const BODIES = {
  "POST /v1/builds": spec,
  "PUT /v1/apps/{name}": { team: "victim", image: "busybox", run: "true" },
  "POST /v1/apps/{name}/scale": { instances: 2 },
  "POST /v1/apps/{name}/unpin": { instance: 0 },
  "PUT /v1/teams/{name}/secrets/{key}": { value: "x" },
  "PUT /v1/teams/{name}/registries/{host}": { username: "x", password: "x" },
};

let master;
let operations;
let values;
let outside;
let tokens;

beforeAll(async () => {
  master = await startTestMaster();
  const { admin } = master;
  const victim = await admin.team("victim");
  const host = await master.addAgent({ name: "victim" });
  const { id } = await victim.submit(spec);
  const task = (await host.launched(id)).write(MARK);
  await victim.put("/v1/apps/victim", { image: "busybox", run: `echo ${MARK}`, env: { MARK } });
  await victim.put(`/v1/teams/victim/secrets/${MARK}`, { value: "x" });
  await admin.put("/v1/labels/victim", {});
  values = { name: "victim", id, task: task.spec.id, key: MARK, host: "example.com", "*": "file" };
  const client = await new MesosClient(master.url, basic("victim", victim.token)).subscribe({ name: MARK });
  await client.launch(MARK, { container: inImage("busybox") });
  const [framework] = (await victim.get("/v1/frameworks")).frameworks;
  const path = `/v1/frameworks/${framework.id}/tasks`;
  outside = { id: framework.id, task: (await until(async () => (await victim.get(path)).tasks[0])).id };
  tokens = {
    viewer: (await admin.post("/v1/tokens", { kind: "viewer" })).token,
    team: (await admin.team("other")).token,
    agent: (await master.addAgent({ name: "other", capabilities: [] })).credential,
  };
  // OpenAPI cannot describe a WebSocket.
  operations = [...operationsOf(await admin.get("/openapi.json")), { method: "GET", path: LINK_PATH }];
});
afterAll(() => master.stop());

/** The routes that do not refuse the token, each with what it answered. */
async function openTo(token) {
  const open = {};
  for (const { method, path } of operations) {
    const route = `${method} ${path}`;
    const own = path.startsWith("/v1/frameworks") ? outside : values;
    const url = path.replace(/\{([^}]+)\}/g, (_, name) => own[name] ?? "0");
    const query = path === "/v1/uploads" ? "?team=victim" : "";
    const response = await master.admin.as(token).fetch(method, url + query, BODIES[route]);
    const isStream = response.headers.get("content-type")?.includes("event-stream");
    const text = isStream ? String(await response.body.cancel()) : await response.text();
    // To another team, and to another agent, the victim's things do not exist.
    const refusals = [tokens.team, tokens.agent].includes(token) ? [401, 403, 404] : [401, 403];
    if (!refusals.includes(response.status)) open[route] = text;
  }
  return open;
}

const routesOf = (open) => Object.keys(open).sort();

test.each([
  ["no token", () => undefined],
  ["an unknown token", () => "ek_admin_guess"],
  ["an agent's credential", () => tokens.agent],
])("%s opens only the public routes", async (_who, token) => {
  expect(routesOf(await openTo(token()))).toEqual(OPEN_TO_ALL.toSorted());
});

test("the join token also opens enrolment, and nothing else", async () => {
  expect(routesOf(await openTo(master.joinToken))).toEqual([...OPEN_TO_ALL, "POST /v1/agent/enrol"].sort());
});

test("a viewer's token changes nothing, and opens no agent's route", async () => {
  const open = routesOf(await openTo(tokens.viewer)).filter((route) => !/^GET (?!\/v1\/agent\/)/.test(route));
  expect(open).toEqual(SIGN_IN.toSorted());
});

test("another team's token opens only what is common, and that shows nothing of the victim's", async () => {
  const open = await openTo(tokens.team);
  expect(routesOf(open)).toEqual([...OPEN_TO_ALL, ...OPEN_TO_OTHER_TEAMS].sort());
  expect(routesOf(open).filter((route) => open[route].includes(MARK) || open[route].includes(values.id))).toEqual([]);
  expect(await master.admin.build(values.id)).toMatchObject({ state: "running", cancelRequested: false });
});
