import { expect, test } from "vitest";
import { Outbox } from "../../master/frameworks/outside/outbox.ts";
import { eventually, until } from "../support/eventually.ts";
import { amountIn, ports, scalar, taskInfo } from "../support/mesos-client.ts";
import { scene } from "./scene.ts";

const MULTI_ROLE = { capabilities: [{ type: "MULTI_ROLE" }] };
const build = { image: "busybox", run: "true", resources: { cpus: 1, mem: 64 } };

/** Asks about unknown tasks until it is refused, and gives the number of answers that it is owed. */
async function flood(client) {
  for (let asked = 0; asked < 300_000; asked += 3000) {
    const tasks = Array.from({ length: 3000 }, (_, index) => ({
      task_id: { value: `${asked + index}`.padEnd(250, "x") },
    }));
    if ((await client.call("RECONCILE", { tasks })).status === 429) return asked;
  }
  throw new Error("The master never refused.");
}

/** No offer is open, and none is on its way. */
async function expectNoOffer(client, team) {
  await client.reconcile("anything");
  expect([client.offers, (await team.get(`/v1/frameworks/${client.id}`)).offers]).toEqual([[], 0]);
}

test("an offer is all that is free on an agent, within the team's limit", async () => {
  const { subscribe } = await scene({ team: { limit: { cpus: 3 } }, agent: { capabilities: ["docker"] } });
  const client = await subscribe();
  expect(await client.nextOffer()).toEqual({
    id: { value: expect.any(String) },
    framework_id: { value: client.id },
    agent_id: { value: "agent-1" },
    hostname: "agent-1",
    url: { scheme: "http", address: { hostname: "agent-1", ip: "127.0.0.1", port: 5051 }, path: "/" },
    resources: [scalar("cpus", 3), scalar("mem", 4096), ports(31000, 31009)].map((each) => ({ ...each, role: "*" })),
    attributes: [{ name: "evenkeel.runtimes", type: "TEXT", text: { value: "docker" } }],
  });
});

test("reservations are offered under the role that the framework asked for, which must be its team's", async () => {
  const { subscribe } = await scene({
    team: { role: "eng/data" },
    agent: { resources: "cpus:1;mem:512;cpus(eng):2;cpus(ops):4" },
  });
  const cpusOffered = async (info) => {
    const client = await subscribe(info);
    const offer = await client.nextOffer();
    await client.send("TEARDOWN");
    return offer.resources
      .filter(({ name }) => name === "cpus")
      .map(({ name, type, scalar, ...rest }) => ({ ...scalar, ...rest }));
  };
  const allocation_info = { role: "eng/data" };
  expect(await cpusOffered({})).toEqual([{ value: 3, role: "*" }]);
  expect(await cpusOffered({ role: "eng" })).toEqual([
    { value: 2, role: "eng" },
    { value: 1, role: "*" },
  ]);
  expect(
    await cpusOffered({
      roles: ["*", "eng/data"],
      capabilities: [{ type: "MULTI_ROLE" }, { type: "RESERVATION_REFINEMENT" }],
    }),
  ).toEqual([
    { value: 2, reservations: [{ type: "STATIC", role: "eng" }], allocation_info },
    { value: 1, reservations: [], allocation_info },
  ]);
  await expect(subscribe({ role: "ops" })).rejects.toThrow(/^ERROR Team data is not in the role "ops"/);
  await expect(subscribe({ roles: ["eng"] })).rejects.toThrow(/^ERROR.*MULTI_ROLE/);
});

test("a filter blocks only what was refused, until it runs out or the framework revives", async () => {
  const { team, subscribe, onAgent } = await scene();
  const client = await subscribe();
  const first = await client.nextOffer();
  await client.accept(first, [taskInfo(first, "t1")], 3600);
  await expectNoOffer(client, team);

  (await onAgent("t1")).end();
  const whole = await client.nextOffer();
  expect(amountIn(whole, "cpus")).toBe(4);
  await client.send("DECLINE", { offer_ids: [whole.id], filters: { refuse_seconds: 1e300 } });
  await expectNoOffer(client, team);

  await client.send("REVIVE");
  await client.send("DECLINE", { offer_ids: [(await client.nextOffer()).id], filters: { refuse_seconds: 0 } });
  const last = await client.nextOffer();
  const declinedAt = Date.now();
  await client.send("DECLINE", { offer_ids: [last.id], filters: null });
  await client.nextOffer();
  expect(Date.now() - declinedAt).toBeGreaterThanOrEqual(4990);
});

test("offers stop while every role is suppressed, and UPDATE_FRAMEWORK changes that", async () => {
  const { team, subscribe } = await scene({ team: { role: "eng" } });
  const info = { ...MULTI_ROLE, roles: ["eng", "*"] };
  const client = await subscribe(info, { suppressed_roles: ["eng", "*"] });
  await expectNoOffer(client, team);

  await client.send("REVIVE", { roles: ["*"] });
  const offer = await client.nextOffer();
  expect(offer.allocation_info).toEqual({ role: "*" });
  await client.send("SUPPRESS");
  await client.accept(offer, []);
  await expectNoOffer(client, team);
  expect((await client.call("REVIVE", { roles: ["ops"] })).status).toBe(400);

  const framework_info = { ...info, id: { value: client.id }, user: "u", name: "renamed" };
  expect(
    (await client.call("UPDATE_FRAMEWORK", { framework_info: { ...framework_info, roles: ["ops"] } })).status,
  ).toBe(400);
  expect((await client.call("UPDATE_FRAMEWORK", { framework_info })).status).toBe(200);
  expect((await client.nextOffer()).allocation_info).toEqual({ role: "eng" });
  expect((await team.get(`/v1/frameworks/${client.id}`)).name).toBe("renamed");
});

test("UPDATE_FRAMEWORK keeps the filters, unless a role begins to want offers", async () => {
  const { team, subscribe } = await scene({ team: { role: "eng" } });
  const client = await subscribe({ ...MULTI_ROLE, roles: ["*"] });
  const refuse = async () =>
    client.send("DECLINE", { offer_ids: [(await client.nextOffer()).id], filters: { refuse_seconds: 3600 } });
  const update = async (roles, suppressed_roles) => {
    const framework_info = { ...MULTI_ROLE, roles, id: { value: client.id }, user: "u", name: "renamed" };
    expect((await client.call("UPDATE_FRAMEWORK", { framework_info, suppressed_roles })).status).toBe(200);
  };

  await refuse();
  await update(["*"], []);
  await expectNoOffer(client, team);
  await update(["*", "eng"], ["eng"]);
  await expectNoOffer(client, team);
  await update(["*", "eng"], []);
  await refuse();
  await update(["*"], []);
  await expectNoOffer(client, team);
  await update(["eng"], []);
  expect((await client.nextOffer()).allocation_info).toEqual({ role: "eng" });
});

test("offers of one agent can be accepted together, and those of two cannot", async () => {
  const { master, subscribe, onAgent } = await scene();
  const client = await subscribe();
  await client.launch("small");
  const rest = await client.nextOffer();
  (await onAgent("small")).end();
  const freed = await client.nextOffer();
  await client.accept(
    [rest, freed],
    [taskInfo(rest, "large", { resources: [scalar("cpus", 4), scalar("mem", 4096)] })],
  );
  const large = await onAgent("large");
  expect(large.spec.resources).toEqual({ cpus: 4, mem: 4096 });

  large.end();
  await master.addAgent();
  const two = [await client.nextOffer(), await client.nextOffer()];
  await client.accept(two, [taskInfo(two[0], "split")]);
  expect(await client.ending("split")).toMatchObject({ state: "TASK_LOST", reason: "REASON_INVALID_OFFERS" });
  await until(() => client.offers.length === 2);
});

test.each([
  [[], "TASK_LOST"],
  [[{ type: "PARTITION_AWARE" }], "TASK_DROPPED"],
])("an offer times out, and a launch on it is answered: %j gets %s", async (capabilities, state) => {
  const { subscribe, agent } = await scene({ options: { offerTimeoutMs: 500 } });
  const client = await subscribe({ capabilities });
  const { offer_id } = await client.told("RESCIND");
  await client.accept({ id: offer_id }, [taskInfo({ agent_id: { value: "agent-1" } }, "late")]);
  const status = await client.ending("late");
  expect([status.state, status.reason, status.uuid, agent.tasks.size]).toEqual([
    state,
    "REASON_INVALID_OFFERS",
    undefined,
    0,
  ]);
});

test("a framework takes an offer and goes silent: it is rescinded, and other teams do not wait for its timeout", async () => {
  const { master, subscribe } = await scene({
    options: { offerTimeoutMs: 3_600_000 },
    agent: { onLaunch: (task) => task.run().end() },
  });
  const web = await master.admin.team("web");
  const client = await subscribe();
  const offer = await client.nextOffer();
  client.response.pause();

  for (let count = 0; count < 20; count++)
    expect((await web.ended((await web.submit(build)).id)).state).toBe("succeeded");
  client.response.resume();
  expect((await client.told("RESCIND")).offer_id).toEqual(offer.id);
});

test("a client that stops reading is refused more answers rather than having them pile up", async () => {
  const { master, subscribe } = await scene({ agent: { onLaunch: (task) => task.run().end() } });
  const web = await master.admin.team("web");
  const client = await subscribe();
  client.response.pause();
  const owed = await flood(client);
  expect((await web.ended((await web.submit(build)).id)).state).toBe("succeeded");

  client.response.resume();
  await until(() => client.updates.length === owed);
  await client.reconcile("one more");
});

test("a stream that was taken over is cut off, although its client has stopped reading", async () => {
  const { client: clientFor, subscribe } = await scene();
  const stalled = await subscribe();
  stalled.response.pause();
  await flood(stalled);
  await clientFor(stalled.id).subscribe();
  // Only a write finds out that the other end has gone, and the master's parser passes over empty lines.
  const { socket } = stalled.response;
  await until(() => socket.destroyed || !socket.write("\r\n"));
});

test("an unread notice is replaced by the next with its key, or taken back", async () => {
  const outbox = new Outbox();
  for (let count = 0; count < 1000; count++) {
    outbox.put("heartbeat", { kind: "heartbeat" });
    outbox.put(`offer ${count}`, { kind: "rescinded", offer: String(count) });
    if (count < 999) outbox.retract(`offer ${count}`);
  }
  expect((await outbox.batches().next()).value).toEqual([{ kind: "heartbeat" }, { kind: "rescinded", offer: "999" }]);
});

test.each(["framework", "builds"])(
  "an outside framework and a team's builds converge on equal shares, from a farm full of %s",
  async (first) => {
    const { master, subscribe, agent } = await scene({ agent: { resources: "cpus:12;mem:12288" } });
    const web = await master.admin.team("web");
    const running = () => [...agent.tasks.values()].filter(({ status }) => !status.end);
    const held = () => ["data", "web"].map((name) => running().filter(({ spec }) => spec.team === name).length);
    const client = await subscribe({ ...MULTI_ROLE, roles: ["*"] }, { suppressed_roles: ["*"] });
    let launched = 0;
    // It takes all that it is offered, as a greedy scheduler would.
    client.onOffer = (offer) =>
      client.accept(
        offer,
        Array.from({ length: amountIn(offer, "cpus") }, () => taskInfo(offer, `t${launched++}`)),
      );
    const starts = [
      () => client.send("REVIVE"),
      () => Promise.all(Array.from({ length: 60 }, () => web.submit(build))),
    ];
    if (first === "builds") starts.reverse();

    await starts[0]();
    await eventually(() => expect(held()).toEqual(first === "builds" ? [0, 12] : [12, 0]));
    await starts[1]();
    const gaps = [];
    for (let ended = 0; ended < 30; ended++) {
      running()[0].end();
      await until(() => running().length === 12);
      gaps.push(Math.abs(held()[0] - held()[1]));
    }
    expect(gaps).toEqual([10, 8, 6, 4, 2, ...Array(25).fill(0)]);
  },
);
