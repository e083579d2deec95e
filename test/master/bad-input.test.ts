import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { startTestMaster } from "../support/master.ts";

const spec = { team: "web", image: "node:22", run: "true" };
let master;
let admin;

beforeAll(async () => {
  master = await startTestMaster({ contact: "#ci-platform" });
  admin = master.admin;
  await admin.team("web", { limit: { cpus: 8 } });
  await admin.team("accepted");
  await admin.put("/v1/teams/web/secrets/NPM_TOKEN", { value: "hunter2hunter2" });
});
afterAll(() => master.stop());

describe("a build that is refused names its field, and nothing is stored", () => {
  test.each([
    [{ imgae: "x" }, 400, "invalid_request", "imgae", 'Did you mean "image"?'],
    [{ resources: { mem: "2 gigs" } }, 400, "invalid_request", "resources.mem", "is not a size"],
    [{ resources: { cpus: -1 } }, 400, "invalid_request", "resources.cpus", "is not an amount"],
    [{ run: undefined }, 400, "invalid_request", "run", "is required"],
    [{ run: undefined, steps: [{ run: "a" }, {}] }, 400, "invalid_request", "steps[1].run", "is required"],
    [{ run: "a\u0000b" }, 400, "invalid_request", "run", "NUL"],
    [{ team: undefined }, 400, "invalid_request", "team", "is required"],
    [{ team: "wbe" }, 422, "unknown_team", "team", 'Did you mean "web"?'],
    [{ label: "node" }, 422, "unknown_label", "label", "no label node"],
    [{ secrets: ["NPM_TOKN"] }, 422, "unknown_secret", "secrets[0]", 'Did you mean "NPM_TOKEN"?'],
    [{ source: { git: "https://a/b", credentials: "GIT" } }, 422, "unknown_secret", "source.credentials", "GIT"],
    [{ resources: { cpus: 9 } }, 422, "over_limit", "resources.cpus", "8"],
    [{ image: undefined }, 403, "not_allowed", "image", 'Ask #ci-platform to add "process"'],
    [{ docker: "shared" }, 403, "not_allowed", "docker", 'Ask #ci-platform to add "shared"'],
    [{ docker: "dind" }, 403, "not_allowed", "docker", 'Ask #ci-platform to add "dind"'],
  ])("%j", async (change, status, code, path, words) => {
    const answer = await admin.call("POST", "/v1/builds", { ...spec, ...change });
    expect(answer.headers.get("content-type")).toContain("application/problem+json");
    expect(answer.body).toMatchObject({ status, code, errors: [{ path, message: expect.stringContaining(words) }] });
    expect(answer.status).toBe(status);
    expect(await admin.builds("team=web")).toEqual([]);
  });
});

test.each([
  ["broken JSON", '{"run": ', {}, 400, "malformed_body"],
  ["broken YAML", "run: [", { "content-type": "application/yaml" }, 400, "malformed_body"],
  ["a list", "[]", {}, 400, "invalid_request"],
  ["nothing", "", {}, 400, "invalid_request"],
  ["deep nesting", `{"docker":${"[".repeat(200_000)}${"]".repeat(200_000)}}`, {}, 400, "invalid_request"],
  ["over 1 MiB", JSON.stringify({ ...spec, run: "x".repeat(1 << 20) }), {}, 413, "body_too_large"],
  ["a form", "run=true", { "content-type": "application/x-www-form-urlencoded" }, 415, "unsupported_media_type"],
])("a body that is %s is refused", async (_what, body, headers, status, code) => {
  expect((await admin.call("POST", "/v1/builds", body, headers)).body).toMatchObject({ status, code });
});

test.each([
  ["/v1/builds/nope", 404, "id"],
  ["/v1/builds/%00/log", 404, "id"],
  ["/v1/builds?limit=1001", 400, "limit"],
  ["/v1/builds?state=done", 400, "state"],
  ["/v1/builds?cursor=x", 400, "cursor"],
  ["/v1/builds?tema=web", 400, "tema"],
  ["/v1/builds?team=nobody", 422, "team"],
  ["/v1/builds/0000000000?wait=1d", 400, "wait"],
  ["/v1/teams/..%2Fx", 400, "name"],
])("GET %s is refused, naming the field", async (path, status, field) => {
  expect((await admin.call("GET", path)).body).toMatchObject({ status, errors: [{ path: field }] });
});

test("an unknown route and a broken URL get problem documents too", async () => {
  expect((await admin.call("GET", "/v1/nothing")).body.code).toBe("not_found");
  expect((await admin.call("GET", "/v1/builds/%zz")).body.code).toBe("invalid_request");
});

test("a broken body is not quoted back, since it may hold a secret", async () => {
  const { body } = await admin.call("PUT", "/v1/teams/web/secrets/A", '{"value": hunter2}');
  expect(body.code).toBe("malformed_body");
  expect(JSON.stringify(body)).not.toContain("hunter2");
});

const json = '{"team":"accepted","image":"a","run":"true","env":{"V":1.10,"N":7},"resources":{"cpus":1.50}}';
const yaml = "team: accepted\r\nimage: a\r\nrun: 'true'\r\nenv: {V: 1.10, N: 7}\r\nresources: {cpus: 1.5}\r\n";

test.each([
  ["JSON", json, "application/json"],
  ["JSON in UTF-16", Buffer.from(`\ufeff${json}`, "utf16le"), "application/json"],
  ["YAML with CRLF", yaml, "application/yaml"],
])("%s keeps 1.10 as it was typed", async (_what, body, type) => {
  const { id } = await admin.ok("POST", "/v1/builds", body, { "content-type": type });
  expect((await admin.build(id)).spec).toMatchObject({ env: { V: "1.10", N: "7" }, resources: { cpus: 1.5 } });
});
