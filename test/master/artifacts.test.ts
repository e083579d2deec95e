import { randomBytes } from "node:crypto";
import { readdirSync } from "node:fs";
import { request } from "node:http";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { artifactUrl } from "../../protocol/artifact-url.ts";
import { bundleOf, sha256 } from "../support/bundle.ts";
import { until } from "../support/eventually.ts";
import { startTestMaster } from "../support/master.ts";

const LIMIT = 2 ** 20;
let master, web, ops, agent, asAgent, asOtherAgent;

beforeAll(async () => {
  master = await startTestMaster({ artifactLimitBytes: LIMIT, uploadLimitBytes: LIMIT });
  [web, ops] = [
    await master.admin.team("web", { allow: ["process"] }),
    await master.admin.team("ops", { allow: ["process"] }),
  ];
  agent = await master.addAgent({ resources: "cpus:64;mem:65536" });
  asAgent = web.as(agent.credential);
  asOtherAgent = web.as((await master.addAgent({ capabilities: [] })).credential);
});
afterAll(() => master.stop());

async function running(spec = {}) {
  const { id } = await web.submit({ run: "true", ...spec });
  const task = await agent.launched(id);
  const send = (bundle, api = asAgent) => api.call("PUT", `/v1/agent/tasks/${id}-1/artifacts`, bundle);
  return { id, task, send };
}

const drafts = () => readdirSync(join(master.dataDir, "blobs", "incoming"));
const bytesOf = async (response) => Buffer.from(await response.arrayBuffer());

describe("artifacts", () => {
  test("they are listed with checksums, and each comes back to the byte, whatever its name", async () => {
    const files = {
      "a/b.bin": randomBytes(700_000),
      empty: "",
      'naïve "名前" 100%?#.txt': "text",
      [`${"long/".repeat(200)}x`]: "deep",
    };
    const { id, task, send } = await running();
    expect(task.spec.artifactLimitBytes).toBe(LIMIT);
    expect(await web.get(`/v1/builds/${id}/artifacts`)).toEqual({ attempt: 1, artifacts: [], expiresAt: null });
    expect([(await send(bundleOf(files))).status, (await send(bundleOf(files))).status]).toEqual([204, 204]);

    const { artifacts, expiresAt } = await web.get(`/v1/builds/${id}/artifacts`);
    expect(artifacts.map(({ path }) => path)).toEqual(Object.keys(files));
    expect((Date.parse(expiresAt) - Date.now()) / 86_400_000).toBeCloseTo(30, 1);
    for (const { path, sha256: stated } of artifacts) {
      const downloaded = await bytesOf(await web.fetch("GET", artifactUrl(id, path)));
      expect([sha256(downloaded), stated]).toEqual([sha256(files[path]), sha256(files[path])]);
    }
  });

  test("a page is served as a download that cannot run, and in ranges", async () => {
    const { id, send } = await running();
    await send(bundleOf({ first: "x", "é.html": "<script>alert(1)</script>" }));
    const get = (headers) => web.call("GET", artifactUrl(id, "é.html"), undefined, headers);
    expect(Object.fromEntries((await get()).headers)).toMatchObject({
      "content-type": "application/octet-stream",
      "content-disposition": `attachment; filename="_.html"; filename*=UTF-8''%C3%A9.html`,
      "content-security-policy": "sandbox; default-src 'none'",
      "x-content-type-options": "nosniff",
    });
    expect(await get({ range: "bytes=1-6" })).toMatchObject({ status: 206, body: "script" });
    expect(await get({ range: "bytes=-9" })).toMatchObject({ status: 206, body: "</script>" });
    expect(await get({ range: "bytes=8-", "if-range": '"other"' })).toMatchObject({ status: 200 });
  });

  test("only the attempt's agent stores them, only while it runs, and only its team reads them", async () => {
    const { id, task, send } = await running();
    const bundle = bundleOf({ a: "a" });
    expect([(await send(bundle, asOtherAgent)).status, (await send(bundle, web)).status]).toEqual([404, 403]);
    await send(bundle);
    task.end();
    await web.ended(id);
    expect((await send(bundleOf({ a: "changed" }))).status).toBe(404);
    expect(await web.get(artifactUrl(id, "a"))).toBe("a");
    for (const path of ["", "/a"])
      expect((await ops.call("GET", `/v1/builds/${id}/artifacts${path}`)).status).toBe(404);
    for (const path of ["b", "..%2F..%2Fadmin-token", "a?attempt=2"]) {
      expect((await web.call("GET", `/v1/builds/${id}/artifacts/${path}`)).status).toBe(404);
    }
  });

  test.for([
    ["wrong checksum", bundleOf({ a: "a" }, { sha256: sha256("b") })],
    ["ends in the middle", bundleOf({ a: "abc" }).subarray(0, -1)],
    ["goes on after", Buffer.concat([bundleOf({ a: "a" }), Buffer.from("more")])],
    ["must be a relative path", bundleOf({ "../a": "a" })],
    ["names a path twice", bundleOf({ a: "a", b: "a" }, { path: "a" })],
    ["line of JSON", Buffer.from("nonsense\n")],
    ["the limit is 1 MiB", bundleOf({ a: Buffer.alloc(8 * LIMIT) })],
  ])("a bundle is refused whole: %s", async ([detail, bundle]) => {
    const { id, send } = await running();
    expect((await send(bundle)).body.detail).toContain(detail);
    expect((await web.get(`/v1/builds/${id}/artifacts`)).artifacts).toEqual([]);
    expect(drafts()).toEqual([]);
  });
});

describe("uploads", () => {
  const archive = gzipSync("an archive");
  const upload = (body, api = web, query = "") =>
    api.call("POST", `/v1/uploads${query}`, body, { "content-type": "application/gzip" });

  test("an upload belongs to its team, and goes only to the agent that builds it", async () => {
    const source = { upload: sha256(archive) };
    expect(await upload(archive)).toMatchObject({
      status: 201,
      body: { id: source.upload, team: "web", size: archive.length },
    });
    expect((await upload(archive, ops, "?team=web")).status).toBe(403);
    expect((await ops.call("POST", "/v1/builds", { run: "true", source })).body).toMatchObject({
      code: "unknown_upload",
      errors: [{ path: "source.upload" }],
    });
    expect(await ops.builds()).toEqual([]);

    const path = `/v1/agent/tasks/${(await running({ source })).id}-1/upload`;
    expect(await bytesOf(await asAgent.fetch("GET", path))).toEqual(archive);
    expect((await asOtherAgent.call("GET", path)).status).toBe(404);
  });

  test("one that is too large, with or without a stated length, or is not gzip, is refused", async () => {
    const large = gzipSync(randomBytes(4 * LIMIT));
    expect((await upload(large)).body).toMatchObject({
      code: "body_too_large",
      detail: expect.stringContaining("1 MiB"),
    });
    const streamed = await web.fetch(
      "POST",
      "/v1/uploads",
      undefined,
      {},
      { body: new Blob([large]).stream(), duplex: "half" },
    );
    expect(streamed.status).toBe(413);
    for (const body of ["plain text", ""]) expect((await upload(body)).body.code).toBe("malformed_body");
    expect(drafts()).toEqual([]);
  });

  test("one that breaks off leaves nothing", async () => {
    await upload(archive);
    const headers = {
      authorization: `Bearer ${web.token}`,
      "content-type": "application/gzip",
      "content-length": 1000,
    };
    const sending = request(`${master.url}/v1/uploads`, { method: "POST", headers }).on("error", () => undefined);
    sending.write(archive);
    await until(() => drafts().length === 1);
    sending.destroy();
    await until(() => drafts().length === 0);
    expect(readdirSync(join(master.dataDir, "blobs", "uploads", "web"))).toHaveLength(1);
  });
});
