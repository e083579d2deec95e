import { afterEach, expect, test } from "vitest";
import { eventually, until } from "../support/eventually.ts";
import { startTestMaster } from "../support/master.ts";

const spec = { image: "node:22", run: "true" };
let master;
let a;
let b;

async function start(options = {}) {
  master = await startTestMaster(options);
  [a, b] = [await master.admin.team("a"), await master.admin.team("b")];
}
afterEach(() => master.stop());

async function submitMany(team, count) {
  for (let left = count; left > 0; left -= 25) {
    await Promise.all(Array.from({ length: Math.min(left, 25) }, () => team.submit(spec)));
  }
}

const running = async () => (await master.admin.get("/v1/teams")).teams.map((team) => team.running);

test("a team with one build goes ahead of a team with five hundred", async () => {
  await start();
  const agent = await master.addAgent({ resources: "cpus:2;mem:2048" });
  await submitMany(a, 500);
  const { id, waiting } = await b.submit(spec);
  expect(waiting.reason).toBe("farm_busy");
  [...agent.tasks.values()][0].end();
  await agent.launched(id);
});

test("shares are rebuilt after a restart before anything is offered", async () => {
  await start();
  await master.addAgent({ resources: "cpus:2;mem:2048" });
  await submitMany(a, 6);
  await submitMany(b, 6);
  await master.restart();
  await eventually(() => master.addAgent({ resources: "cpus:2;mem:2048" }));
  await eventually(async () => expect(await running()).toEqual([2, 2]));
});

test("an unknown attribute, 999 CPUs, a team at its limit and a full farm get four explanations", async () => {
  await start();
  await master.admin.put("/v1/teams/a", { limit: { cpus: 1 } });
  await master.addAgent({ resources: "cpus:4;mem:8192", attributes: { os: "linux" } });
  await a.submit(spec);
  const waiting = [
    await b.submit({ ...spec, constraints: { os: "plan9" } }),
    await b.submit({ ...spec, resources: { cpus: 999 } }),
    await a.submit(spec),
    await b.submit({ ...spec, resources: { cpus: 4 } }),
  ].map((build) => build.waiting);
  expect(waiting).toEqual([
    { reason: "no_matching_agent", message: expect.stringContaining("os=plan9") },
    { reason: "too_large", message: expect.stringContaining("999") },
    { reason: "over_limit", message: expect.stringContaining("1 CPU") },
    { reason: "farm_busy", message: expect.stringContaining("3 of the 4 CPUs") },
  ]);
});

test("a change of limit applies at once, to a role's whole subtree, and kills nothing", async () => {
  await start();
  await master.admin.put("/v1/teams/a", { role: "eng/web" });
  await master.admin.put("/v1/roles/eng", { limit: { cpus: 1 } });
  const agent = await master.addAgent();
  await submitMany(a, 4);
  expect(await running()).toEqual([1, 0]);
  await master.admin.put("/v1/roles/eng", { limit: { cpus: 3 } });
  expect(await running()).toEqual([3, 0]);
  await master.admin.put("/v1/roles/eng", { limit: { cpus: 1 } });
  await agent.launched((await b.submit(spec)).id);
  expect(await running()).toEqual([3, 1]);
  expect(agent.received.filter(({ type }) => type === "kill")).toEqual([]);
});

test("a host is held for a large build, the hold shows, and it ends when the build is cancelled", async () => {
  await start({ holdAfterMs: 100 });
  const agent = await master.addAgent({ resources: "cpus:2;mem:2048" });
  await submitMany(a, 5);
  const { id } = await b.submit({ ...spec, resources: { cpus: 2 } });
  await eventually(async () => expect((await b.get("/v1/agents/agent-1")).hold).toEqual({ team: "b", build: id }));
  expect((await a.get("/v1/agents/agent-1")).hold).toEqual({ team: "b", build: null });
  expect((await b.build(id)).waiting.message).toContain("agent-1");

  await a.ended([...agent.tasks.values()][0].end().spec.env.EVENKEEL_BUILD_ID);
  expect(await running()).toEqual([1, 0]);
  await b.post(`/v1/builds/${id}/cancel`);
  expect(await running()).toEqual([2, 0]);
});

test("the youngest preemptible build makes way for a team below its share, at no cost to its retries", async () => {
  await start({ preemptAfterMs: 100 });
  const agent = await master.addAgent({ resources: "cpus:2;mem:2048" });
  const preemptible = { ...spec, preemptible: true, retries: 0 };
  await a.reaches((await a.submit(preemptible)).id, "running");
  const youngest = await a.submit(preemptible);
  const urgent = await agent.launched((await b.submit(spec)).id);
  expect(await a.build(youngest.id)).toMatchObject({ state: "queued", attempts: [{ state: "preempted" }] });
  urgent.end();
  (await agent.launched(youngest.id, 2)).end();
  expect((await a.ended(youngest.id)).state).toBe("succeeded");
});

test("a build goes to the host that already has its image, if that one has room", async () => {
  await start();
  const cold = await master.addAgent();
  const warm = await master.addAgent({ resources: "cpus:1;mem:1024", warm: ["image:node:22"] });
  await master.addAgent({ resources: "cpus:1;mem:1024", capabilities: ["process"] });
  await cold.launched((await a.submit({ ...spec, image: "go", resources: { cpus: 3 } })).id);
  await warm.launched((await a.submit({ ...spec, image: "docker.io/library/node:22" })).id);
  await cold.launched((await a.submit(spec)).id);
});

test("past its rate or its queue length a team gets 429 with Retry-After, and others get on", async () => {
  await start({ rateLimit: 1, queueLimit: 2 });
  await submitMany(a, 2);
  const full = await a.call("POST", "/v1/builds", spec);
  expect([full.status, full.body.code, full.headers.get("retry-after")]).toEqual([429, "queue_full", "5"]);
  const limited = await until(async () => {
    const answer = await a.call("GET", "/v1/whoami");
    return answer.status === 429 && answer;
  });
  expect([limited.body.code, limited.headers.get("retry-after")]).toEqual(["rate_limited", "1"]);
  await (await master.addAgent()).launched((await b.submit(spec)).id);
});
