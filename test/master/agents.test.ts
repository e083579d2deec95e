import { once } from "node:events";
import { afterEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { encodeLogFrame } from "../../protocol/log-frame.ts";
import { eventually, until } from "../support/eventually.ts";
import { startTestMaster } from "../support/master.ts";
import { SimulatedAgent } from "../support/simulated-agent.ts";

const spec = { team: "web", image: "node:22", run: "true" };
const hostFault = { state: "failed", reason: "start_failed", fault: "host", message: "The disk is read-only." };
let master;
let admin;

async function start(options = {}) {
  master = await startTestMaster(options);
  admin = master.admin;
  await admin.team("web");
}
afterEach(() => master.stop());

describe("the link", () => {
  test.each([
    ["text that is not JSON", "{"],
    ["an unknown type", '{"type":"dance"}'],
    ["a status with no task", '{"type":"status"}'],
    ["a short binary frame", Buffer.from([9, 1])],
    ["a message over the limit", `"${"x".repeat(5 << 20)}"`],
  ])("%s closes that link, and no other", async (_what, message) => {
    await start();
    const [bad, good] = [await master.addAgent(), await master.addAgent()];
    bad.socket.send(message);
    await once(bad.socket, "close");
    await admin.agentIs(bad.name, "disconnected");
    await good.launched((await admin.submit(spec)).id);
  });

  test("an agent of another protocol version, or with impossible resources, is told why it is refused", async () => {
    await start();
    const agent = await master.addAgent();
    await expect(agent.connect({ protocol: 2 })).rejects.toThrow(/protocol_unsupported.*version 1/);
    const pools = [{ role: "*", scalars: { cpus: 0.5 }, ports: [] }];
    await expect(agent.connect({ pools })).rejects.toThrow("pools[0].scalars.cpus");
  });

  test("an agent cannot report on, or write the log of, another agent's task", async () => {
    await start();
    const owner = await master.addAgent();
    const { id } = await admin.submit(spec);
    const task = await owner.launched(id);
    const other = await master.addAgent();
    other.socket.send(encodeLogFrame({ task: task.spec.id, offset: 0, bytes: Buffer.from("forged") }));
    const end = { at: 1, outcome: { state: "succeeded" }, logBytes: 0 };
    other.send({ type: "status", task: task.spec.id, status: { sequence: 9, timeline: [], end } });
    await once(other.socket, "message");
    task.write("real").end({ state: "failed", reason: "timed_out", message: "Late." });
    expect([(await admin.ended(id)).reason, await admin.log(id)]).toEqual(["timed_out", "real"]);
  });

  test("a launch that never arrived is sent again, and a task that the agent has lost is retried", async () => {
    await start();
    const agent = await master.addAgent({ onLaunch: () => {} });
    const { id } = await admin.submit(spec);
    await agent.launched(id);
    agent.tasks.clear();
    await agent.connect();
    (await agent.launched(id)).run();
    await admin.reaches(id, "running");

    agent.tasks.clear();
    await agent.connect();
    await agent.launched(id, 2);
    expect((await admin.build(id)).attempts[0]).toMatchObject({ state: "failed", reason: "agent_lost" });
  });
});

describe("names", () => {
  test("enrolling is safe to repeat, but a name is not given to a second credential until its holder is lost", async () => {
    await start({ agentTimeoutMs: 600 });
    const first = await master.addAgent({ name: "host" });
    await first.enrol();
    await expect(master.addAgent({ name: "host" })).rejects.toThrow("Another agent is already named host");
    first.disconnect();
    await admin.agentIs("host", "lost");
    await master.addAgent({ name: "host" });
    await expect(first.connect()).rejects.toThrow("401");
  });

  test("a copy of a connected agent is refused, and the original keeps its link", async () => {
    await start();
    const original = await master.addAgent();
    const copy = Object.assign(new SimulatedAgent(original.simulation), { credential: original.credential });
    await expect(copy.connect()).rejects.toThrow("name_taken");
    await original.launched((await admin.submit(spec)).id);
  });
});

describe("losing an agent", () => {
  test("its builds are retried as far as their retries allow, each attempt staying visible", async () => {
    await start({ agentTimeoutMs: 600 });
    const first = await master.addAgent();
    const [once, retried] = [await admin.submit({ ...spec, retries: 0 }), await admin.submit(spec)];
    const stale = (await first.launched(retried.id)).write("first try\n");
    await admin.logShows(retried.id, "first try");
    const second = await master.addAgent();
    first.disconnect();

    expect(await admin.ended(once.id)).toMatchObject({ state: "failed", reason: "agent_lost", attempt: 1 });
    const fresh = await second.launched(retried.id, 2);
    await first.connect();
    await until(() => stale.killed && first.tasks.size === 0);
    fresh.write("second try\n").end();
    expect((await admin.ended(retried.id)).attempts).toMatchObject([
      { attempt: 1, agent: "agent-1", state: "failed", reason: "agent_lost" },
      { attempt: 2, agent: "agent-2", state: "succeeded" },
    ]);
    expect([await admin.log(retried.id, "attempt=1"), await admin.log(retried.id)]).toEqual([
      "first try\n",
      "second try\n",
    ]);
  });

  test("removing it retries its builds and revokes its credential", async () => {
    await start();
    const agent = await master.addAgent();
    const { id } = await admin.submit(spec);
    await agent.launched(id);
    await admin.ok("DELETE", "/v1/agents/agent-1");
    await until(() => agent.received.some(({ code }) => code === "agent_removed"));
    expect(await admin.build(id)).toMatchObject({ state: "queued", attempt: 2 });
    expect(await admin.get("/v1/agents")).toEqual({ agents: [] });
    await expect(agent.connect()).rejects.toThrow("401");
    await expect(agent.enrol()).rejects.toThrow("agent_removed");
  });
});

describe("failures", () => {
  test("a host that fails every start is set aside, and costs no build a retry", async () => {
    await start();
    await master.addAgent({ name: "broken", resources: "cpus:1;mem:1024", onLaunch: (task) => task.end(hostFault) });
    await master.addAgent({ name: "slow", resources: "cpus:1;mem:1024" });
    const builds = await Promise.all(Array.from({ length: 20 }, () => admin.submit({ ...spec, retries: 0 })));
    expect((await admin.agentIs("broken", "set_aside")).message).toContain("The disk is read-only.");
    const stranger = await admin.team("data");
    expect((await stranger.agentIs("broken", "set_aside")).message).toMatch(/could not start\.$/);
    await master.addAgent({ name: "fast", onLaunch: (task) => task.run().end() });
    await eventually(async () => expect(await admin.builds("state=succeeded")).toHaveLength(builds.length - 1));
    expect(await admin.builds("state=failed")).toEqual([]);
    expect((await admin.post("/v1/agents/broken/resume")).state).toBe("online");
  });

  test("a registry's outage is retried after a pause, and a missing image is not retried", async () => {
    await start();
    const pullFailed = (fault) => ({ state: "failed", reason: "image_pull_failed", fault, message: "No." });
    await master.addAgent({ onLaunch: (task) => task.end(pullFailed(task.spec.env.FAULT)) });
    expect(await admin.run({ ...spec, env: { FAULT: "build" } })).toMatchObject({ state: "failed", attempt: 1 });
    const { attempts, reason } = await admin.run({ ...spec, env: { FAULT: "upstream" }, retries: 1 });
    expect([reason, attempts.length]).toEqual(["image_pull_failed", 2]);
    expect(new Date(attempts[1].startedAt) - new Date(attempts[0].finishedAt)).toBeGreaterThan(1900);
  });

  test("an agent that says it is unhealthy gets no work until it says otherwise", async () => {
    await start();
    const agent = await master.addAgent();
    agent.send({ type: "condition", condition: { ...agent.condition, unhealthy: "The disk is full." } });
    expect((await admin.agentIs(agent.name, "unhealthy")).message).toBe("The disk is full.");
    const { id } = await admin.submit(spec);
    expect((await admin.build(id)).state).toBe("queued");
    agent.send({ type: "condition", condition: agent.condition });
    await agent.launched(id);
  });
});

describe("draining", () => {
  test("lets running builds finish, outlasts a restart, and ends with resume", async () => {
    await start();
    const agent = await master.addAgent();
    const running = await agent.launched((await admin.submit(spec)).id);
    expect((await admin.post("/v1/agents/agent-1/drain")).state).toBe("draining");
    const { id } = await admin.submit(spec);
    await master.restart();
    await agent.connect();
    running.end();
    await admin.agentIs("agent-1", "drained");
    expect([running.killed, (await admin.build(id)).state]).toEqual([undefined, "queued"]);
    await admin.post("/v1/agents/agent-1/resume");
    await agent.launched(id);
  });

  test("at its deadline moves what still runs, except a build that may run at most once", async () => {
    await start();
    const agent = await master.addAgent();
    const [once, moved] = [await admin.submit({ ...spec, retries: 0 }), await admin.submit(spec)];
    await agent.launched(moved.id);
    const other = await master.addAgent();
    await admin.post("/v1/agents/agent-1/drain", { deadline: "100ms" });
    await other.launched(moved.id, 2);
    expect(await admin.ended(once.id)).toMatchObject({
      reason: "agent_lost",
      message: expect.stringContaining("drained"),
    });
  });
});

test("a pull goes to every matching agent at once, and each one's result comes back", async () => {
  await start();
  const linux = { attributes: { os: "linux" } };
  const agents = [await master.addAgent(linux), await master.addAgent(linux), await master.addAgent()];
  const answer = admin.post("/v1/pulls", { image: "node:22", constraints: { os: "linux" } });
  const asked = (agent) => agent.received.find(({ type }) => type === "pull");
  const { request } = await until(() => asked(agents[0]) && asked(agents[1]));
  agents[0].send({ type: "pull-progress", request, progress: { state: "pulled", message: "" } });
  agents[1].disconnect();
  const reports = (await answer).trim().split("\n").map(JSON.parse);
  const results = Object.fromEntries(reports.map(({ agent, state }) => [agent, state]));
  expect(results).toEqual({ "agent-1": "pulled", "agent-2": "failed" });
});

test("an agent that was connected for over a week, and does not come back after a restart, is listed as lost", async () => {
  await start();
  const { name } = await master.addAgent();
  vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + 8 * 86_400_000, shouldAdvanceTime: true });
  onTestFinished(() => void vi.useRealTimers());
  const restartedAt = Date.now();
  await master.restart({ agentTimeoutMs: 600 });
  expect(Date.parse((await admin.agentIs(name, "lost")).since)).toBeGreaterThanOrEqual(restartedAt);
});
