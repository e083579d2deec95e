import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { SESSION_MS } from "../../master/tenants/sessions.ts";
import { startTestMaster } from "../support/master.ts";

const spec = { image: "node:22", run: "true" };
let master;
let web;
let nobody;

beforeEach(async () => {
  master = await startTestMaster();
  web = await master.admin.team("web");
  nobody = web.as(undefined);
});
afterEach(async () => {
  vi.useRealTimers();
  await master.stop();
});

async function signIn(token, headers = {}) {
  const answer = await nobody.call("POST", "/v1/session", { token }, headers);
  const setCookie = answer.headers.get("set-cookie");
  const cookie = setCookie?.split(";")[0];
  const whoami = () => nobody.call("GET", "/v1/whoami", undefined, { cookie });
  return { ...answer, setCookie, cookie, csrf: answer.body.session?.csrf, whoami };
}

test("a token is exchanged for a cookie that scripts and other sites cannot use, and that is not the token", async () => {
  const { setCookie, body, whoami } = await signIn(web.token);
  expect(setCookie).toMatch(/; HttpOnly; SameSite=Strict$/);
  expect(setCookie + JSON.stringify(body)).not.toContain(web.token);
  expect((await whoami()).body).toMatchObject({ kind: "team", team: "web" });
  expect((await signIn(web.token, { origin: "https://ci.example.com" })).setCookie).toMatch(/; Secure$/);
});

test("a wrong token, and the join token, get no cookie", async () => {
  expect(await signIn("nonsense")).toMatchObject({ status: 401, setCookie: null });
  expect(await signIn(master.joinToken)).toMatchObject({ status: 403, setCookie: null });
  expect(await nobody.get("/v1/session")).toEqual({ session: null });
});

test("a change needs the session's own CSRF header, and nothing is accepted from another origin", async () => {
  const { cookie, csrf } = await signIn(web.token);
  const submit = async (headers) => (await nobody.call("POST", "/v1/builds", spec, { cookie, ...headers })).status;
  expect(await submit({})).toBe(403);
  expect(await submit({ "evenkeel-csrf": (await signIn(web.token)).csrf })).toBe(403);
  expect(await submit({ "evenkeel-csrf": csrf, "sec-fetch-site": "same-site" })).toBe(403);
  expect((await nobody.call("DELETE", "/v1/session", undefined, { cookie })).status).toBe(403);
  expect((await signIn(web.token, { "sec-fetch-site": "cross-site" })).status).toBe(403);
  expect(await web.builds()).toEqual([]);
  expect(await submit({ "evenkeel-csrf": csrf, "sec-fetch-site": "same-origin" })).toBe(201);
});

test("a session may do only what its token may", async () => {
  const { cookie, csrf } = await signIn(web.token);
  expect((await nobody.call("PUT", "/v1/teams/web", {}, { cookie, "evenkeel-csrf": csrf })).status).toBe(403);
});

test("a session outlives a restart, but not its token, a sign-out, a new admin token or its time", async () => {
  const { token, id } = await master.admin.post("/v1/teams/web/tokens");
  const [kept, revoked, left] = [await signIn(web.token), await signIn(token), await signIn(web.token)];
  const admin = await signIn(master.admin.token);
  await master.admin.ok("DELETE", `/v1/tokens/${id}`);
  await nobody.ok("DELETE", "/v1/session", undefined, { cookie: left.cookie, "evenkeel-csrf": left.csrf });
  const statuses = () => Promise.all([kept, revoked, left, admin].map(async ({ whoami }) => (await whoami()).status));
  expect(await statuses()).toEqual([200, 401, 401, 200]);

  await master.restart({ adminToken: "another-admin-token-0123456789" });
  await expect.poll(statuses).toEqual([200, 401, 401, 401]);

  vi.setSystemTime(Date.now() + SESSION_MS);
  expect((await kept.whoami()).status).toBe(401);
});
