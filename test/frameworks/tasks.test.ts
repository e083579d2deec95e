import { expect, test } from "vitest";
import { vet } from "../../master/frameworks/outside/vetting.ts";
import { toOrder } from "../../master/mesos/task-info.ts";
import { eventually, until } from "../support/eventually.ts";
import { amountIn, inImage, ports, scalar, taskInfo } from "../support/mesos-client.ts";
import { scene } from "./scene.ts";

const small = [scalar("cpus", 1), scalar("mem", 64)];
const container = inImage("busybox");
const states = (client, id) => client.updatesOf(id).map(({ state }) => state);

test("what a team may not do, or the farm cannot, is TASK_ERROR with the reason, and the other tasks start", async () => {
  const { subscribe, agent } = await scene({ team: {} });
  const client = await subscribe();
  const withUri = (uri) => ({ command: { value: "true", uris: [uri] } });
  const refused = {
    "may not run a task without an image": { container: undefined },
    "may not use a build host's own network": { container: inImage("busybox", { network: "HOST" }) },
    "privileged containers are not supported": { container: inImage("busybox", { privileged: true }) },
    "raw Docker parameters": { container: inImage("busybox", { parameters: [{ key: "pid", value: "host" }] }) },
    "volumes are not supported": {
      container: { ...container, volumes: [{ host_path: "/", container_path: "/host", mode: "RW" }] },
    },
    "Linux capabilities": { container: { ...container, linux_info: { effective_capabilities: {} } } },
    '"USER" is not one of': { container: inImage("busybox", { network: "USER" }) },
    "is not an image name": { container: inImage("--Rm") },
    "custom executors": { executor: { executor_id: { value: "e" } } },
    "health checks": { health_check: { type: "TCP" } },
    "persistent volumes": { resources: [...small, { ...scalar("disk", 1), disk: { persistence: { id: "v" } } }] },
    "is negative": { resources: [...small, scalar("cpus", -0.5)] },
    "needs at least": { resources: [scalar("cpus", 1)] },
    "needs 5 CPUs": { resources: [scalar("cpus", 5), scalar("mem", 64)] },
    "ports 22.": { resources: [...small, ports(22)] },
    "port 22, which is not among": {
      container: inImage("busybox", { port_mappings: [{ host_port: 22, container_port: 22 }] }),
    },
    "but the offer is of agent-1": { agent_id: { value: "elsewhere" } },
    "only http and https": withUri({ value: "file:///tmp/x" }),
    "inside the sandbox": withUri({ value: "http://files.example/x", output_file: "a/../../x" }),
    "command.value: is required": { command: { shell: true } },
    "a shell cannot set": { command: { value: "true", environment: { variables: [{ name: "a.b", value: "c" }] } } },
    "NUL character": { command: { value: "a\0b" } },
  };
  const offer = await client.nextOffer();
  const bad = Object.values(refused).map((fields, index) => taskInfo(offer, `bad${index}`, { container, ...fields }));
  const good = taskInfo(offer, "good", { container });
  await client.accept(offer, [...bad, good, good, taskInfo(offer, "../up", { container })]);

  for (const [index, words] of Object.keys(refused).entries()) {
    const reason = words.startsWith("may not") ? "REASON_TASK_UNAUTHORIZED" : "REASON_TASK_INVALID";
    expect(await client.ending(`bad${index}`)).toMatchObject({
      state: "TASK_ERROR",
      reason,
      message: expect.stringContaining(words),
    });
  }
  expect((await client.ending("good")).message).toContain("already has a task with this id");
  expect((await client.ending("../up")).state).toBe("TASK_ERROR");
  await client.reaches("good", "TASK_RUNNING");
  expect(agent.tasks.size).toBe(1);

  const next = await client.nextOffer();
  const group = { type: "LAUNCH_GROUP", launch_group: { task_group: { tasks: [taskInfo(next, "pod")] } } };
  await client.send("ACCEPT", { offer_ids: [next.id], operations: [group] });
  expect(await client.ending("pod")).toMatchObject({
    state: "TASK_ERROR",
    message: expect.stringContaining("Task groups"),
  });
});

test("a task is refused where its runtime is missing, and once its team has too many", () => {
  const orders = ["a", "b"].map((id) => toOrder(taskInfo({ agent_id: { value: "host" } }, id)));
  const pools = [{ role: "*", scalars: { cpus: 4000, mem: 4096 }, ports: [] }];
  const fine = {
    team: "data",
    allow: ["process"],
    contact: "",
    agent: "host",
    pools,
    capabilities: ["process"],
    room: 2,
    isTaken: () => false,
  };
  const refusals = (change) => vet(orders, { ...fine, ...change }).refused.map(({ message }) => message);
  expect(refusals({})).toEqual([]);
  expect(refusals({ room: 1 })).toEqual([expect.stringContaining("10000 tasks")]);
  expect(refusals({ capabilities: ["docker"] })).toEqual(Array(2).fill(expect.stringContaining("process runtime")));
});

test("an update is resent until it is acknowledged, and the next waits for that", async () => {
  const { subscribe, onAgent, team } = await scene();
  const client = Object.assign(await subscribe(), { acknowledging: false });
  await client.launch("t");
  const running = await client.reaches("t", "TASK_RUNNING");
  expect(running).toMatchObject({
    agent_id: { value: "agent-1" },
    executor_id: { value: "t" },
    source: "SOURCE_EXECUTOR",
  });
  expect(Buffer.from(running.uuid, "base64").toString("hex")).toMatch(/^.{12}4.{3}8.{15}$/);
  (await onAgent("t")).write("héllo\n").end();
  await client.acknowledge({ ...running, uuid: Buffer.alloc(16).toString("base64") });
  await until(() => client.updates.length >= 2);
  expect(client.updates.slice(0, 2)).toEqual([running, running]);
  expect(amountIn(client.offers[0], "cpus") + amountIn(client.offers[1], "cpus")).toBe(4);

  await client.acknowledge(running);
  const finished = await client.reaches("t", "TASK_FINISHED");
  await client.acknowledge(running);
  expect((await client.reconcile("t")).state).toBe("TASK_FINISHED");
  await client.acknowledge(finished);
  expect((await client.reconcile("t")).state).toBe("TASK_LOST");
  expect(await team.get(`/v1/frameworks/${client.id}/tasks/t`)).toMatchObject({
    clientId: "t",
    state: "succeeded",
    exitCode: 0,
  });
  expect(await team.get(`/v1/frameworks/${client.id}/tasks/t/log?follow=true`)).toBe("héllo\n");
});

test("each way to end has its state and reason, and no task is retried", async () => {
  const { master, subscribe, onAgent } = await scene({ agent: { resources: "cpus:8;mem:4096" } });
  const client = await subscribe();
  const failed = (reason, more = {}) => ({ state: "failed", reason, message: "why", ...more });
  const outcomes = {
    REASON_COMMAND_EXECUTOR_FAILED: failed("exit_code", { exitCode: 3 }),
    REASON_CONTAINER_LIMITATION_MEMORY: failed("out_of_memory"),
    REASON_MAX_COMPLETION_TIME_REACHED: failed("timed_out"),
    REASON_CONTAINER_LAUNCH_FAILED: failed("image_pull_failed", { fault: "upstream" }),
  };
  const offer = await client.nextOffer();
  const limited = { max_completion_time: { nanoseconds: "60000000000" } };
  await client.accept(
    offer,
    [...Object.keys(outcomes), "killed", "lost"].map((id) => taskInfo(offer, id, limited)),
  );
  for (const [reason, outcome] of Object.entries(outcomes)) {
    (await onAgent(reason)).end(outcome);
    expect(await client.ending(reason)).toMatchObject({ state: "TASK_FAILED", reason, message: "why" });
  }
  expect((await onAgent("killed")).spec.timeoutMs).toBe(60_000);
  for (const value of ["killed", "unknown"]) await client.send("KILL", { task_id: { value } });
  expect((await client.ending("killed")).state).toBe("TASK_KILLED");
  expect(await client.ending("unknown")).toMatchObject({ state: "TASK_LOST", reason: "REASON_RECONCILIATION" });

  await master.admin.ok("DELETE", "/v1/agents/agent-1");
  expect(await client.ending("lost")).toMatchObject({ state: "TASK_LOST", reason: "REASON_AGENT_REMOVED" });
  expect(await client.told("FAILURE")).toEqual({ agent_id: { value: "agent-1" } });
  await until(() => client.offers.length === 0);
  const { tasks } = await master.admin.get(`/v1/frameworks/${client.id}/tasks`);
  expect(tasks.map(({ state }) => state)).toEqual(["lost", "killed", "failed", "failed", "failed", "failed"]);
  const page = await master.admin.get(`/v1/frameworks/${client.id}/tasks?limit=2&state=ended&cursor=${tasks[0].id}`);
  expect(page).toEqual({ tasks: tasks.slice(1, 3), next: tasks[2].id });
});

test("with no failover timeout, a dropped stream removes the framework and kills its tasks", async () => {
  const { master, team, subscribe, onAgent } = await scene({ agent: { onKill: () => {} } });
  const client = await subscribe();
  await client.launch("t");
  const task = await onAgent("t");
  client.close();
  await until(() => task.killed);
  expect(await team.get(`/v1/frameworks/${client.id}`)).toMatchObject({
    state: "removed",
    running: 1,
    held: { cpus: 1 },
  });
  await expect(client.subscribe()).rejects.toThrow(/^ERROR Framework has been removed/);

  await master.restart();
  expect((await master.admin.call("DELETE", "/v1/teams/data")).body.detail).toContain("outside frameworks (1)");
  await expect(client.subscribe()).rejects.toThrow(/^ERROR Framework has been removed/);
  await master.admin.ok("DELETE", "/v1/agents/agent-1");
  await master.admin.ok("DELETE", "/v1/teams/data");
});

test("within its failover timeout a client takes its framework back, and a second one takes it over", async () => {
  const { team, client: clientFor, onAgent } = await scene();
  const first = await clientFor("from-mesos-0001").subscribe({ failover_timeout: 600 });
  await first.launch("t");
  await first.reaches("t", "TASK_RUNNING");
  await first.launch("u");
  first.close();
  await eventually(async () => {
    expect((await team.get("/v1/frameworks")).frameworks).toMatchObject([
      { clientId: "from-mesos-0001", state: "disconnected", offers: 0 },
    ]);
  });
  (await onAgent("t")).end();

  const second = await clientFor(first.id).subscribe({ failover_timeout: 600 });
  await second.reaches("t", "TASK_FINISHED");
  const third = await clientFor(first.id).subscribe({ failover_timeout: 0.2 });
  expect((await second.told("ERROR")).message).toContain("Framework failed over");
  await until(() => second.ended);
  expect((await second.call("REVIVE")).status).toBe(400);
  expect(amountIn(await third.nextOffer(), "cpus")).toBe(3);

  const left = await onAgent("u");
  third.close();
  await until(() => left.killed);
});

test("tasks, and the updates that are owed, survive a restart of the master", async () => {
  const { master, agent, subscribe, onAgent } = await scene();
  const client = Object.assign(await subscribe(), { acknowledging: false });
  for (const id of ["acknowledged", "owed"]) await client.launch(id);
  await client.acknowledge(await client.reaches("acknowledged", "TASK_RUNNING"));
  const owed = await client.reaches("owed", "TASK_RUNNING");
  const stale = await client.nextOffer();

  await master.restart();
  await until(() => client.ended);
  expect((await client.call("REVIVE")).status).toBe(403);
  await agent.connect();
  client.updates.length = 0;
  await client.subscribe();
  expect(await client.reaches("owed", "TASK_RUNNING")).toEqual(owed);
  expect(amountIn(client.offers[0] ?? (await client.nextOffer()), "cpus")).toBe(2);
  await client.accept(stale, [taskInfo(stale, "stale")]);
  expect((await client.ending("stale")).reason).toBe("REASON_INVALID_OFFERS");

  await client.send("RECONCILE", { tasks: [] });
  const answer = await client.reaches("acknowledged", "TASK_RUNNING");
  expect([answer.reason, answer.uuid]).toEqual(["REASON_RECONCILIATION", undefined]);
  (await onAgent("acknowledged")).end();
  await client.reaches("acknowledged", "TASK_FINISHED");
  expect(states(client, "acknowledged").slice(0, 2)).toEqual(["TASK_RUNNING", "TASK_FINISHED"]);
});

test("a framework whose client does not come back after a restart is removed in the end", async () => {
  const { master, team, subscribe } = await scene();
  const client = await subscribe();
  await master.restart({ agentTimeoutMs: 100 });
  await until(async () => (await team.get(`/v1/frameworks/${client.id}`)).state === "removed");
});

test("a teardown kills the tasks, and retention then removes every trace but an end that is owed", async () => {
  const { team, subscribe, onAgent } = await scene({ options: { keepBuildsMs: 1000 } });
  const owed = Object.assign(await subscribe(), { acknowledging: false });
  await owed.launch("owed");
  (await onAgent("owed")).end();
  await until(async () => (await team.get(`/v1/frameworks/${owed.id}/tasks/owed`)).finishedAt);
  await owed.send("SUPPRESS");
  await until(async () => owed.offers.length === (await team.get(`/v1/frameworks/${owed.id}`)).offers);
  await owed.accept(owed.offers.splice(0), []);

  const client = await subscribe();
  await client.launch("t");
  const task = await onAgent("t");
  expect(await team.post(`/v1/frameworks/${client.id}/teardown`)).toMatchObject({ state: "removed" });
  expect((await client.told("ERROR")).message).toContain("torn down");
  await until(() => task.killed);
  // Retention waits for usage to be metered, which reading it brings forward.
  const isGone = ({ id }) =>
    team.get("/v1/usage").then(async () => (await team.call("GET", `/v1/frameworks/${id}`)).status === 404);
  await until(() => isGone(client));
  expect((await team.get(`/v1/frameworks/${owed.id}/tasks`)).tasks).toHaveLength(1);

  await owed.send("TEARDOWN");
  await until(() => owed.ended);
  expect(owed.events.map(({ type }) => type)).not.toContain("ERROR");
  await until(() => isGone(owed));
});

test("a team can have only so many frameworks", async () => {
  const { subscribe } = await scene();
  const clients = await Promise.all(Array.from({ length: 32 }, () => subscribe()));
  await expect(subscribe()).rejects.toThrow(/^ERROR Team data has 32 frameworks/);
  await clients[0].send("TEARDOWN");
  await subscribe();
});
