import { afterEach, beforeEach, describe, expect, test } from "vitest";
import { EventLog } from "../../master/events/event-log.ts";
import { eventStream } from "../../master/events/event-stream.ts";
import { until } from "../support/eventually.ts";
import { startTestMaster } from "../support/master.ts";

const spec = { image: "node:22", run: "true" };

const parse = (text) =>
  [...text.matchAll(/^id: (.*)\nevent: (.*)\ndata: (.*)\n\n/gm)].map(([, id, name, data]) => ({
    id,
    name,
    data: JSON.parse(data),
  }));

describe("GET /v1/events", () => {
  let master;
  let web;
  let ops;

  beforeEach(async () => {
    master = await startTestMaster();
    [web, ops] = [await master.admin.team("web"), await master.admin.team("ops")];
  });
  afterEach(() => master.stop());

  async function listen(api, query = "", headers = {}) {
    const response = await api.fetch("GET", `/v1/events?${query}`, undefined, headers);
    expect(response.headers.get("content-type")).toMatch(/^text\/event-stream/);
    const stream = {
      text: "",
      all: (name) => parse(stream.text).filter((event) => event.name === name),
      first: (name, matches = (_data) => true) => until(() => stream.all(name).find(({ data }) => matches(data))),
    };
    const collect = new WritableStream({
      write(text) {
        stream.text += text;
      },
    });
    const ended = response.body
      .pipeThrough(new TextDecoderStream())
      .pipeTo(collect)
      .catch((error) => error);
    await stream.first("ready");
    return Object.assign(stream, { ended });
  }

  test("it tells of each state of a build, and of agents that come and go", async () => {
    const stream = await listen(web);
    const { id } = await web.submit(spec);
    const agent = await master.addAgent();
    (await agent.launched(id)).end();
    await stream.first("build", ({ state }) => state === "succeeded");
    expect(stream.all("build").map(({ data }) => data.state)).toEqual(["queued", "starting", "running", "succeeded"]);
    await master.admin.ok("DELETE", `/v1/agents/${agent.name}`);
    await stream.first("agent", ({ state }) => state === "removed");
    expect(stream.all("agent").map(({ data }) => data)).toContainEqual({ name: agent.name, state: "online" });
  });

  test("a team hears nothing of another's builds: live, in a digest or when it resumes", async () => {
    const streams = [await listen(web), await listen(web, "digest=true"), await listen(master.admin, "team=web")];
    const everything = await listen(master.admin);
    const theirs = await ops.submit({ ...spec, name: "secret plan" });
    await (await master.addAgent()).launched(theirs.id);
    await ops.reaches(theirs.id, "running");
    const ours = await web.submit(spec);
    streams.push(await listen(web, `after=${(await everything.first("ready")).id}`));
    for (const stream of [everything, ...streams]) await until(() => stream.text.includes(ours.id));
    expect(everything.text).toContain(theirs.id);
    for (const { text } of streams) expect(text).not.toMatch(new RegExp(`${theirs.id}|secret plan`));
    expect((await web.call("GET", "/v1/events?team=ops")).status).toBe(403);
    expect((await web.as(undefined).call("GET", "/v1/events")).status).toBe(401);
  });

  test("it resumes after the last id seen, and says reset when it cannot", async () => {
    const first = await listen(web);
    await web.submit({ ...spec, name: "seen" });
    const { id } = await first.first("build");
    await web.submit({ ...spec, name: "missed" });
    const resumed = await listen(web, "", { "last-event-id": id });
    expect((await resumed.first("build")).data.name).toBe("missed");
    expect(resumed.all("reset")).toEqual([]);

    await master.restart();
    await first.ended;
    for (const stale of [id, "nonsense"])
      await (await until(() => listen(web, "", { "last-event-id": stale }))).first("reset");
  });

  test("a stream ends with its token", async () => {
    const { token, id } = await master.admin.post("/v1/teams/web/tokens");
    const stream = await listen(web.as(token));
    await master.admin.ok("DELETE", `/v1/tokens/${id}`);
    await web.submit(spec);
    await stream.ended;
    expect(stream.all("build")).toEqual([]);
  });
});

describe("a reader's place in the log of events", () => {
  function open(log, digest) {
    const reader = {
      after: undefined,
      digest,
      sees: () => true,
      admitted: () => true,
      signal: new AbortController().signal,
    };
    const stream = eventStream(log, reader);
    return async () => parse((await stream.next()).value);
  }
  const agent = (name) => ({ kind: "agent", agent: { name, state: "online" } });

  test("one that falls too far behind is sent a reset in place of a backlog, and goes on from there", async () => {
    const log = new EventLog(1, 8);
    const read = open(log, false);
    await read();
    for (let count = 0; count < 8; count++) log.add(agent("kept"));
    expect(await read()).toHaveLength(8);
    for (let count = 0; count < 9; count++) log.add(agent("missed"));
    expect(await read()).toMatchObject([{ name: "reset" }]);
    log.add(agent("next"));
    expect(await read()).toMatchObject([{ data: { name: "next" } }]);
  });

  test("a digest of any number of events is one small event", async () => {
    const log = new EventLog(1);
    const read = open(log, true);
    await read();
    for (let count = 0; count < 5000; count++) log.add({ kind: "progress", team: "web", id: "one" });
    expect(await read()).toMatchObject([{ name: "changes", data: { builds: ["one"], agents: false } }]);
    for (let count = 0; count < 5000; count++) log.add({ kind: "progress", team: "web", id: String(count) });
    expect(await read()).toMatchObject([{ data: { builds: null } }]);
  });
});
