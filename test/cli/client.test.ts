import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { describe, expect, test } from "vitest";
import { Client } from "../../cli/client/index.ts";
import { freePort } from "../support/free-port.ts";
import { tempDir } from "../support/temp-dir.ts";
import { command } from "./command.ts";
import { fakeMaster, json, problem } from "./fake-master.ts";

const redirectTo = (url) => (response, _n, request) => response.writeHead(307, { location: url + request.url }).end();

describe.concurrent("the client", () => {
  test("follows a standby's redirect with its token and body, and then goes straight to the leader", async (t) => {
    const leader = await fakeMaster(t, (response) => json(response, { id: "b1" }, 201));
    const standby = await fakeMaster(t, redirectTo(leader.url));
    const client = new Client({ url: standby.url, token: "secret" });
    expect(await client.submitBuild({ run: "true" })).toEqual({ id: "b1" });
    await client.getBuild("b1");
    expect(leader.requests[0]).toMatchObject({ body: '{"run":"true"}', headers: { authorization: "Bearer secret" } });
    expect([standby.requests.length, leader.requests.length]).toEqual([1, 2]);
  });

  test("passes over a master that is down and one that is frozen, even with a call that it may send only once", async (t) => {
    const frozen = await fakeMaster(t, () => {}, { frozen: true });
    const leader = await fakeMaster(t, (response) => json(response, { token: "t" }));
    const url = [`http://127.0.0.1:${await freePort()}`, frozen.url, leader.url];
    const answers = await Promise.all([new Client({ url }).whoami(), new Client({ url }).createToken({ team: "web" })]);
    expect(answers).toEqual([{ token: "t" }, { token: "t" }]);
  });

  test("gives up on its only master when that is frozen", async (t) => {
    const { url } = await fakeMaster(t, () => {}, { frozen: true });
    await expect(new Client({ url }).whoami()).rejects.toMatchObject({ name: "ConnectionError", fault: "silent" });
  });

  test("waits out a master that is slow but alive", async (t) => {
    const master = await fakeMaster(t, (response) => setTimeout(() => json(response, { state: "failed" }), 6000));
    expect(await new Client({ url: [master.url, master.url] }).waitForBuild("b1")).toEqual({ state: "failed" });
    expect(master.requests).toHaveLength(1);
  });

  test("sends a submission again under the same key when the answer is lost or is a 503", async (t) => {
    const master = await fakeMaster(t, (response, n) => {
      if (n === 1) response.destroy();
      else if (n === 2) problem(response, 503, "unavailable");
      else json(response, { id: "b1" }, 201);
    });
    await new Client({ url: master.url }).submitBuild({ run: "true" });
    const [key, ...later] = master.requests.map(({ headers }) => headers["idempotency-key"]);
    expect(key).toMatch(/^[\w-]{36}$/);
    expect(later).toEqual([key, key]);
  });

  test("does not make a second token when the answer for the first is lost", async (t) => {
    const master = await fakeMaster(t, (response) => response.destroy());
    await expect(new Client({ url: master.url }).createToken({ kind: "admin" })).rejects.toMatchObject({
      fault: "cut",
    });
    expect(master.requests).toHaveLength(1);
  });

  test("keeps asking for a place to wait in, however short it was told to try", async (t) => {
    const master = await fakeMaster(t, (response, n) =>
      n < 3 ? problem(response, 429, "too_many_open", { "retry-after": "0" }) : response.end("the log"),
    );
    expect(String(await buffer(new Client({ url: master.url, retryForMs: 0 }).readLog("b1", { follow: true })))).toBe(
      "the log",
    );
  });

  test("waits as long as Retry-After says, unless that is longer than it was told to try", async (t) => {
    const master = await fakeMaster(t, (response, n) =>
      n === 2 ? json(response, {}) : problem(response, 429, "rate_limited", { "retry-after": "2" }),
    );
    await new Client({ url: master.url }).whoami();
    expect(master.requests[1].at - master.requests[0].at).toBeGreaterThan(1990);
    await expect(new Client({ url: master.url, retryForMs: 1000 }).whoami()).rejects.toMatchObject({
      code: "rate_limited",
      retryAfterMs: 2000,
    });
  });

  test("resumes a log that is cut at the next byte of the same attempt", async (t) => {
    const master = await fakeMaster(t, (response, n) => {
      response.writeHead(200, { "evenkeel-attempt": 2, "evenkeel-log-offset": n === 1 ? 100 : 103 });
      if (n === 1) response.write("abc");
      else response.end("def");
      first ??= response;
    });
    let first = null;
    const chunks = [];
    for await (const chunk of new Client({ url: master.url }).readLog("b1", { follow: true, tail: 3 })) {
      chunks.push(chunk);
      first.destroy();
    }
    expect(Buffer.concat(chunks).toString()).toBe("abcdef");
    expect(master.requests[1].url).toBe("/v1/builds/b1/log?attempt=2&offset=103&follow=true");
  });

  test("stops asking for a stored log that always breaks at one place", async (t) => {
    const { url } = await fakeMaster(t, (response) => {
      response.flushHeaders();
      response.socket.end();
    });
    await expect(buffer(new Client({ url }).readLog("b1"))).rejects.toMatchObject({ fault: "cut" });
  });

  test("keeps a name in its own part of the path", async (t) => {
    const master = await fakeMaster(t, (response) => response.writeHead(204).end());
    const client = new Client({ url: master.url });
    await client.deleteRole("eng/web?x");
    await expect(async () => client.deleteSecret("web", "..")).rejects.toThrow('".." is not a name.');
    expect(master.requests.map(({ url }) => url)).toEqual(["/v1/roles/eng%2Fweb%3Fx"]);
  });

  test.for([200, 404])("says so when something else answers with status %d", async (status, t) => {
    const { url } = await fakeMaster(t, (response) => response.writeHead(status).end("<html>"));
    await expect(new Client({ url }).whoami()).rejects.toMatchObject({ code: "unexpected_answer" });
  });

  test("trusts a private authority only when told to, and never follows it out of TLS", async (t) => {
    const [key, cert] = ["key.pem", "cert.pem"].map((name) => join(tempDir("tls"), name));
    const request =
      "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1";
    execFileSync("openssl", [...request.split(" "), "-keyout", key, "-out", cert], { stdio: "ignore" });
    const plain = await fakeMaster(t, (response) => json(response, {}));
    const { url } = await fakeMaster(
      t,
      (response, n, seen) => (n === 1 ? json(response, { kind: "viewer" }) : redirectTo(plain.url)(response, n, seen)),
      { tls: { key: readFileSync(key), cert: readFileSync(cert) } },
    );
    expect(await command(["whoami", "--url", url])).toMatchObject({
      code: 69,
      stderr: expect.stringContaining("--ca FILE"),
    });
    expect(await command(["whoami", "--url", url, "--ca", cert])).toMatchObject({ code: 0, stdout: "Token  viewer\n" });
    await expect(new Client({ url, ca: readFileSync(cert, "utf8") }).whoami()).rejects.toThrow(/in the clear/);
    expect(plain.requests).toEqual([]);
  });
});
