import { afterEach, beforeEach, describe, expect, test } from "vitest";
import { eventually, until } from "../support/eventually.ts";
import { startTestMaster } from "../support/master.ts";

const spec = { image: "node:22", run: "npm test" };
let master;
let web;

beforeEach(async () => {
  master = await startTestMaster();
  web = await master.admin.team("web");
});
afterEach(() => master.stop());

describe("a build's way through the farm", () => {
  test("it waits with a reason, starts when an agent joins, and ends with the script's exit code", async () => {
    const { status, headers, body } = await web.call("POST", "/v1/builds", { ...spec, env: { A: "1" } });
    expect(status).toBe(201);
    expect(headers.get("location")).toBe(`/v1/builds/${body.id}`);
    expect(body).toMatchObject({ team: "web", name: "npm test", state: "queued", attempt: 1, agent: null });
    expect(body.waiting.reason).toBe("no_matching_agent");

    const task = await (await master.addAgent()).launched(body.id);
    expect(task.spec).toMatchObject({ image: "node:22", resources: { cpus: 1, mem: 1024 }, timeoutMs: 3_600_000 });
    expect(task.spec.env).toEqual({ A: "1", CI: "true", EVENKEEL_BUILD_ID: body.id, EVENKEEL_ATTEMPT: "1" });
    expect(await web.reaches(body.id, "running")).not.toHaveProperty("waiting");

    task.write("1 test failed\n").end({ state: "failed", reason: "exit_code", exitCode: 3, message: "Exited with 3." });
    const ended = await web.ended(body.id);
    expect(ended).toMatchObject({ state: "failed", reason: "exit_code", exitCode: 3, agent: "agent-1", attempt: 1 });
    expect([ended.submittedAt, ended.startedAt, ended.finishedAt].sort().at(-1)).toBe(ended.finishedAt);
    expect(ended.attempts).toMatchObject([{ attempt: 1, state: "failed", timeline: [{ phase: "running" }] }]);
    expect(await web.log(body.id)).toBe("1 test failed\n");
  });

  test("waiting gives the record as it stands when the time is up", async () => {
    const { id } = await web.submit(spec);
    expect((await web.get(`/v1/builds/${id}?wait=50ms`)).state).toBe("queued");
  });

  test("within a team, priority goes first and a build that fits nowhere blocks nothing", async () => {
    await web.submit({ ...spec, name: "huge", priority: 9, resources: { cpus: 64 } });
    const ids = [];
    for (const priority of [0, 0, 5]) ids.push((await web.submit({ ...spec, priority })).id);
    const order = [];
    const onLaunch = (task) => order.push(task.end().spec.env.EVENKEEL_BUILD_ID);
    await master.addAgent({ resources: "cpus:1;mem:1024", onLaunch });
    await eventually(() => expect(order).toEqual([ids[2], ids[0], ids[1]]));
  });

  test("an end state never changes, whatever the agent says afterwards", async () => {
    const agent = await master.addAgent();
    const { id } = await web.submit(spec);
    const task = (await agent.launched(id)).end();
    const ended = await web.ended(id);
    task.end({ state: "failed", reason: "timed_out", message: "Late." });
    await agent.launched((await web.submit(spec)).id).then((next) => web.ended(next.end().spec.env.EVENKEEL_BUILD_ID));
    expect(await web.build(id)).toEqual(ended);
  });
});

describe("cancelling", () => {
  test("a queued build ends at once, and is never launched", async () => {
    const { id } = await web.submit(spec);
    expect(await web.post(`/v1/builds/${id}/cancel`)).toMatchObject({ state: "cancelled", startedAt: null });
    expect((await web.post(`/v1/builds/${id}/cancel`)).state).toBe("cancelled");
    const agent = await master.addAgent();
    await agent.launched((await web.submit(spec)).id);
    expect(agent.tasks.size).toBe(1);
  });

  test("a running build keeps its resources until it has exited, and is cancelled even if it exits with 0", async () => {
    const agent = await master.addAgent({ resources: "cpus:1;mem:1024", onKill: () => {} });
    const [first, second] = [await web.submit(spec), await web.submit(spec)];
    await web.reaches(first.id, "running");
    expect(await web.post(`/v1/builds/${first.id}/cancel`)).toMatchObject({ state: "running", cancelRequested: true });
    const task = await agent.launched(first.id);
    await until(() => task.killed);
    expect((await web.build(second.id)).state).toBe("queued");

    task.end();
    expect(await web.ended(first.id)).toMatchObject({ state: "cancelled", reason: null, exitCode: null });
    await web.reaches(second.id, "running");
  });

  test("a build that has ended by itself cannot be cancelled", async () => {
    await master.addAgent({ onLaunch: (task) => task.end() });
    const { id } = await web.run(spec);
    expect((await web.call("POST", `/v1/builds/${id}/cancel`)).body).toMatchObject({
      status: 409,
      code: "build_ended",
    });
  });
});

test("retry makes a new build from the same spec, once the first has ended", async () => {
  const { id } = await web.submit({ ...spec, env: { A: "1" } });
  expect((await web.call("POST", `/v1/builds/${id}/retry`)).body.code).toBe("build_active");
  await web.post(`/v1/builds/${id}/cancel`);
  const again = await web.post(`/v1/builds/${id}/retry`);
  expect(again).toMatchObject({ state: "queued", retryOf: id, attempt: 1 });
  expect((await web.build(again.id)).spec).toEqual((await web.build(id)).spec);
});

describe("an Idempotency-Key", () => {
  const submit = (api, body, key = "k") => api.call("POST", "/v1/builds", body, { "idempotency-key": key });

  test("makes one build of many simultaneous requests, and still does after a restart", async () => {
    const answers = await Promise.all(Array.from({ length: 20 }, () => submit(web, spec)));
    await master.restart();
    answers.push(await eventually(() => submit(web, { run: spec.run, image: spec.image, team: "web" })));
    expect(new Set(answers.map(({ status, body }) => `${status} ${body.id}`)).size).toBe(1);
    expect(await web.builds()).toHaveLength(1);
  });

  test("is refused for another spec, but is each team's own, and is not used up by a refusal", async () => {
    expect((await submit(web, { ...spec, label: "none" })).status).toBe(422);
    expect((await submit(web, spec)).status).toBe(201);
    expect((await submit(web, { ...spec, run: "other" })).body.code).toBe("idempotency_conflict");
    expect((await submit(await master.admin.team("data"), spec)).body.team).toBe("data");
  });
});

test("the list is newest first, pages without gaps, and filters by team, state and name", async () => {
  const data = await master.admin.team("data");
  const names = ["100% done", "a_b", "axb", "Lint", "lint all"];
  const ids = [];
  for (const name of names) ids.unshift((await web.submit({ ...spec, name })).id);
  await data.submit(spec);
  await web.post(`/v1/builds/${ids[0]}/cancel`);

  const pages = [await master.admin.get("/v1/builds?team=web&limit=2&state=&cursor=")];
  while (pages.at(-1).next)
    pages.push(await master.admin.get(`/v1/builds?team=web&limit=2&cursor=${pages.at(-1).next}`));
  expect(pages.map((page) => page.builds.map(({ id }) => id))).toEqual([
    ids.slice(0, 2),
    ids.slice(2, 4),
    ids.slice(4),
  ]);

  const found = async (query) => (await master.admin.builds(query)).map(({ name }) => name);
  expect(await found("state=cancelled")).toEqual(["lint all"]);
  expect(await found("name=LINT")).toEqual(["lint all", "Lint"]);
  expect(await found("name=%25")).toEqual(["100% done"]);
  expect(await found("name=a_b")).toEqual(["a_b"]);
  expect(await found("name=' or 1=1 --")).toEqual([]);
});

test("a label is resolved at submission, and the build's own fields override it", async () => {
  const preset = { image: "node:22", resources: { cpus: 2, mem: "4G" }, env: { A: "label", B: "label" } };
  await master.admin.put("/v1/labels/node22", preset);
  const { id } = await web.submit({ label: "node22", run: "true", resources: { cpus: 1 }, env: { B: "own" } });
  await master.admin.put("/v1/labels/node22", { image: "node:99" });
  const task = await (await master.addAgent()).launched(id);
  expect(task.spec).toMatchObject({
    image: "node:22",
    resources: { cpus: 1, mem: 4096 },
    env: { A: "label", B: "own" },
  });

  expect((await web.get("/v1/labels")).labels).toEqual([{ name: "node22", spec: { image: "node:99" } }]);
  await master.admin.ok("DELETE", "/v1/labels/node22");
  expect((await web.call("GET", "/v1/labels/node22")).status).toBe(404);
});
