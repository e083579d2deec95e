import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { chownSync, existsSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { sha256 } from "../support/bundle.ts";
import { issueCertificate } from "../support/certificates.ts";
import { busyboxImage, deriveImage } from "../support/docker.ts";
import { eventually } from "../support/eventually.ts";
import { startFarm } from "../support/farm.ts";
import { startGitServer, writeFiles } from "../support/git-server.ts";
import { needs } from "../support/needs.ts";
import { evenkeelAsNobody, NOBODY } from "../support/nobody.ts";
import { tempDir } from "../support/temp-dir.ts";

/** Busybox and the Node that runs these tests. It has no git, and its user is not root. */
function nodeImage() {
  const libraries = String(execFileSync("ldd", [process.execPath])).match(/\/\S+/g);
  const files = Object.fromEntries(libraries.map((path) => [`root${path}`, readFileSync(path)]));
  return deriveImage("COPY root /\nUSER nobody", {
    files: { ...files, "root/bin/node": readFileSync(process.execPath) },
  });
}

const PROJECT = {
  "install.js": `
    const fs = require("node:fs");
    if (fs.existsSync("node_modules/shout")) return console.log("up to date");
    fs.mkdirSync("node_modules/shout", { recursive: true });
    fs.writeFileSync("node_modules/shout/index.js", "module.exports = (text) => text.toUpperCase();");
    console.log("installed");`,
  "greeting.test.js": `
    const assert = require("node:assert");
    const test = require("node:test");
    const greeting = async () => (await fetch("http://greeter:8080/greeting")).text();
    test("the service greets", async () => assert.equal(await greeting(), "hello"));
    test("a greeting is shouted", async () => assert.equal(require("shout")(await greeting()), process.env.EXPECTED));`,
  "logo.bin": randomBytes(300_000),
};

needs("docker", "git")("a real build", () => {
  let farm, server, web, certificate;

  beforeAll(async () => {
    [farm, server] = await Promise.all([
      startFarm({ args: ["--artifact-limit", "4MiB"] }),
      startGitServer({ login: "ci:git-password" }),
    ]);
    certificate = issueCertificate();
    await farm.addAgent({ runtimes: "docker", env: { GIT_SSL_CAINFO: certificate.caFile } });
    web = await farm.admin.team("web");
    await farm.admin.put("/v1/teams/web/secrets/GIT_LOGIN", { value: "ci:git-password" });
    await farm.admin.put("/v1/teams/web/secrets/API_KEY", { value: "SECRET-API-KEY" });
  });
  afterAll(async () => {
    server.stop();
    await farm.stop();
  });

  const cli = (args, cwd = undefined) => farm.cli(args, { cwd, env: { EVENKEEL_TOKEN: web.token } });

  test("a Node project is checked out, tested against a service, cached, and its artifact downloaded", {
    timeout: 600_000,
  }, async () => {
    const repository = server.repository("shop");
    const commit = repository.commit(PROJECT);
    const spec = {
      image: await nodeImage(),
      source: { git: repository.url, ref: "main", credentials: "GIT_LOGIN" },
      env: { EXPECTED: "HELLO" },
      caches: [{ key: "modules", path: "node_modules" }],
      services: [
        {
          name: "greeter",
          image: await busyboxImage(),
          run: "printf hello > /tmp/greeting; exec httpd -f -p 8080 -h /tmp",
          ready: "wget -q -O /dev/null http://127.0.0.1:8080/greeting",
        },
      ],
      steps: [
        { name: "install", run: "node install.js; touch node_modules/shout/index.js logo.bin" },
        { name: "package", run: "mkdir dist; cat logo.bin logo.bin > dist/shop.bin; chmod 700 dist/shop.bin" },
        { name: "test", run: "node --test --test-reporter=junit --test-reporter-destination=junit.xml" },
      ],
      artifacts: ["dist/**"],
      reports: ["junit.xml"],
    };

    const first = await web.run(spec);
    expect(first, first.log).toMatchObject({ state: "succeeded", commit, tests: { passed: 2, failed: 0 } });
    expect(first.log).toMatch(/Cache modules: miss.*installed.*Cache modules: saved/s);

    const secrets = { secrets: ["API_KEY"], env: { EXPECTED: "SECRET-API-KEY" } };
    const second = await web.run({ ...spec, ...secrets });
    expect(second.log).toMatch(/Updating this agent's mirror.*Cache modules: hit.*up to date/s);
    expect(second.log).not.toContain("Cache modules: saved");
    expect(second).toMatchObject({ reason: "exit_code", tests: { passed: 1, failed: 1 } });
    expect(second.tests.failures[0].message).toContain("HELLO");
    expect(JSON.stringify(second.tests)).not.toContain("SECRET-API-KEY");
    expect((await cli(["show", second.id])).stdout).toContain("a greeting is shouted");

    for (const { id } of [first, second]) {
      const downloads = tempDir();
      expect((await cli(["artifacts", id, "--output", downloads])).code).toBe(0);
      const file = join(downloads, "dist/shop.bin");
      expect(sha256(readFileSync(file))).toBe(sha256(Buffer.concat([PROJECT["logo.bin"], PROJECT["logo.bin"]])));
      expect(statSync(file).mode & 0o100).toBe(0o100);
    }
    expect(farm.master.output + farm.agents[0].output + first.log).not.toContain("git-password");
  });

  test("evenkeel run sends its directory, and evenkeel artifacts picks from what the build kept", async () => {
    const directory = writeFiles(tempDir(), {
      "evenkeel.yml": `image: ${await busyboxImage()}\nrun: ./build.sh\nartifacts: [out]\n`,
      "build.sh":
        "#!/bin/sh\nmkdir out; ls -A > out/listing; cp link out/copy; head -c 5000000 /dev/zero > out/big; ln -s /etc/passwd out/passwd",
      ".gitignore": ".env\n",
      ".env": "PASSWORD=1",
      "data/é.txt": "data",
      link: { link: "data/é.txt" },
    });
    const run = await cli(["run"], directory);
    expect(run, run.stderr).toMatchObject({ code: 0, stderr: expect.stringContaining("uploaded 5 files") });
    expect(run.stdout).toMatch(/left out "out\/big": its 4.8 MiB would pass the limit of 4 MiB/);

    const [{ id }] = await web.builds();
    expect(JSON.parse((await cli(["artifacts", id, "--json"])).stdout).artifacts.map(({ path }) => path)).toEqual([
      "out/copy",
      "out/listing",
    ]);
    expect((await cli(["artifacts", id, "out/listing", "-o", "-"])).stdout).toBe(
      ".gitignore\nbuild.sh\ndata\nevenkeel.yml\nlink\nout\n",
    );
    expect((await cli(["artifacts", id, "**/c*"])).stdout).toMatch(/^SIZE.*\n4 B +\w{12} +out\/copy\n$/);
    expect(await cli(["artifacts", id, "nope"])).toMatchObject({ code: 66, stderr: expect.stringContaining("nope") });
  });

  test("a ref that does not exist fails once, and a server that is down is tried again", async () => {
    const repository = server.repository("flaky");
    repository.commit();
    const spec = {
      image: await busyboxImage(),
      run: "true",
      source: { git: repository.url, credentials: "GIT_LOGIN" },
    };
    const mistaken = await web.run({ ...spec, source: { ...spec.source, ref: "nope" } });
    expect(mistaken).toMatchObject({
      reason: "checkout_failed",
      attempt: 1,
      message: expect.stringContaining('"nope"'),
    });

    server.behaviour.intercept = (_, response) => {
      server.behaviour.intercept = undefined;
      response.writeHead(503).end();
    };
    expect(await web.run(spec)).toMatchObject({ state: "succeeded", attempt: 2 });
  });

  test("a source over HTTPS is checked out if the agent trusts its authority, and else is not sent the password", async () => {
    const build = async ({ tls }) => {
      const secure = await startGitServer({ login: "ci:git-password", tls });
      onTestFinished(secure.stop);
      const repository = secure.repository("shop");
      repository.commit({ greeting: "over HTTPS\n" });
      const source = { git: repository.url, credentials: "GIT_LOGIN" };
      return { ...(await web.run({ image: await busyboxImage(), source, run: "cat greeting" })), seen: secure.seen };
    };
    const [trusted, stranger] = await Promise.all([build(certificate), build(issueCertificate())]);
    expect(trusted).toMatchObject({ state: "succeeded", log: expect.stringContaining("over HTTPS\n") });
    expect(stranger).toMatchObject({ reason: "checkout_failed", message: expect.stringMatching(/certificate/i) });
    expect([...stranger.seen.logins]).toEqual([]);
  });

  test("a build that ends while the master is away still has its artifacts stored", async () => {
    const run = "echo waiting; until [ -e go ]; do sleep 0.1; done; echo kept > result";
    const { id } = await web.submit({ image: await busyboxImage(), run, artifacts: ["result"] });
    await web.logShows(id, "waiting\n");
    await farm.master.stop("SIGKILL");
    const workspace = join(farm.agents[0].workDir, "tasks", `${id}-1`, "workspace");
    writeFiles(workspace, { go: "" });
    await eventually(() => existsSync(join(workspace, "result")));
    await farm.restartMaster();
    expect(await web.ended(id)).toMatchObject({ state: "succeeded", attempt: 1 });
    expect(await web.get(`/v1/builds/${id}/artifacts/result`)).toBe("kept\n");
  });
});

needs(
  "docker",
  "git",
  "sandbox",
)("an agent that is not root", () => {
  test("keeps caches and artifacts that root left unreadable", async () => {
    const [farm, server] = await Promise.all([startFarm(), startGitServer()]);
    onTestFinished(() => Promise.all([farm.stop(), server.stop()]));
    const workDir = tempDir("agent");
    chownSync(workDir, NOBODY, NOBODY);
    await farm.addAgent({ runtimes: "docker", workDir, command: evenkeelAsNobody() });
    const web = await farm.admin.team("web");
    const repository = server.repository("app");
    repository.commit({ "deps/tracked": "" });
    const spec = {
      image: await busyboxImage(),
      source: { git: repository.url },
      caches: [{ key: "deps", path: "deps" }],
      artifacts: ["deps/sealed"],
      run: "mkdir -p deps/sealed; echo built >> deps/sealed/count; chmod 000 deps/sealed/count deps/sealed",
    };
    await web.run(spec);
    const { id, log } = await web.run(spec);
    expect(await web.get(`/v1/builds/${id}/artifacts/deps/sealed/count`), log).toBe("built\nbuilt\n");
  });
});
