import { execFileSync, spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { existsSync, readdirSync, readFileSync, readlinkSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { Shelf } from "../../agent/files/shelf.ts";
import { GitCheckouts } from "../../agent/source/checkout.ts";
import { submoduleUrl } from "../../agent/source/git-url.ts";
import { until } from "../support/eventually.ts";
import { git, newSshKey, startGitServer, startSshGitServer, writeFiles } from "../support/git-server.ts";
import { newJob } from "../support/job.ts";
import { needs } from "../support/needs.ts";
import { tempDir } from "../support/temp-dir.ts";

async function serve(behaviour = {}) {
  const server = await startGitServer(behaviour);
  onTestFinished(() => server.stop());
  return server;
}

async function newAgent(stallMs = undefined) {
  const workDir = join(tempDir("agent"), "work dir");
  const shelf = await Shelf.open(join(workDir, "mirrors"), console);
  const checkouts = await GitCheckouts.open(join(workDir, "git"), shelf, stallMs);
  onTestFinished(() => shelf.settled());
  async function checkOut(url, source = {}, job = newJob()) {
    const commit = await checkouts.checkOut(job, { kind: "git", url, depth: 1, submodules: true, ...source });
    const read = (path) => readFileSync(join(job.workspace, path), "utf8");
    return { ...job, commit, read, git: (...args) => git(job.workspace, ...args) };
  }
  return { workDir, shelf, checkOut };
}

const filesHolding = (text, ...directories) => String(spawnSync("grep", ["-rlF", "--", text, ...directories]).stdout);
const failure = (fault, message) => ({ fault, message: expect.stringMatching(message) });

needs("git")("a git source", () => {
  test("the default branch, a branch, a tag or any other ref is checked out, one commit deep", async () => {
    const repository = (await serve()).repository("app");
    const tagged = repository.commit({ v: "1", "run.sh": "#!/bin/sh", link: { link: "v" } });
    repository.git("tag", "--annotate", "--message=release", "v1.0");
    const proposed = repository.commit({ v: "2" });
    repository.git("update-ref", "refs/pull/7/head", proposed);
    repository.git("branch", "feature/x");
    const latest = repository.commit({ v: "3" });
    const { checkOut } = await newAgent();

    const head = await checkOut(repository.url);
    expect([head.commit, head.read("v"), head.git("rev-list", "--count", "HEAD")]).toEqual([latest, "3", "1"]);
    expect([head.git("status", "--porcelain"), head.git("remote", "get-url", "origin")]).toEqual(["", repository.url]);
    expect(statSync(join(head.workspace, "run.sh")).mode & 0o100).toBe(0o100);
    expect(readlinkSync(join(head.workspace, "link"))).toBe("v");
    const branch = await checkOut(repository.url, { ref: "feature/x" });
    expect([branch.commit, branch.git("branch", "--show-current")]).toEqual([proposed, "feature/x"]);
    const tag = await checkOut(repository.url, { ref: "v1.0" });
    expect([tag.commit, tag.git("describe")]).toEqual([tagged, "v1.0"]);
    expect((await checkOut(repository.url, { ref: "refs/pull/7/head" })).commit).toBe(proposed);
  });

  test("each build gets the depth that it asks for, whatever the mirror held before", async () => {
    const repository = (await serve()).repository("app");
    for (let v = 1; v <= 5; v++) repository.commit({ v: `${v}` });
    repository.git("tag", "old", "HEAD~4");
    repository.git("branch", "side", "HEAD~1");
    const { checkOut } = await newAgent();
    for (const depth of [1, 3, 2, 0, 1]) {
      const checkout = await checkOut(repository.url, { ref: "main", depth });
      expect(checkout.git("rev-list", "--count", "HEAD")).toBe(`${depth || 5}`);
      if (depth === 0) expect(checkout.git("rev-list", "--count", "old..origin/side")).toBe("3");
    }
  });

  test.for(["current", "original", "dumb"])(
    "a commit is checked out after two more were pushed, from a server with the %s protocol",
    async (protocol) => {
      const repository = (await serve({ protocol })).repository("app");
      const [older, wanted] = ["0", "1", "2", "3"].map((v) => repository.commit({ v }));
      repository.git("update-server-info");
      const { checkOut } = await newAgent();
      expect((await checkOut(repository.url)).read("v")).toBe("3");
      const checkout = await checkOut(repository.url, { ref: wanted });
      expect([checkout.commit, checkout.read("v"), checkout.git("rev-list", "--count", "HEAD")]).toEqual([
        wanted,
        "1",
        "1",
      ]);
      expect((await (await newAgent()).checkOut(repository.url, { ref: older.slice(0, 8) })).commit).toBe(older);
      await expect(checkOut(repository.url, { ref: "1".repeat(40) })).rejects.toMatchObject({ fault: "build" });
    },
  );

  test.each(["current", "original"])(
    "a repository that uses SHA-256 is checked out by the %s protocol",
    async (protocol) => {
      const repository = (await serve({ protocol })).repository("app", "--object-format=sha256");
      const commit = repository.commit({ v: "1" });
      const { checkOut } = await newAgent();
      expect((await checkOut(repository.url)).commit).toBe(commit);
      expect((await (await newAgent()).checkOut(repository.url, { ref: commit })).commit).toBe(commit);
    },
  );

  test("a second checkout fetches only what is new, but another team's fetches it all", async () => {
    const server = await serve();
    const repository = server.repository("app");
    repository.commit({ big: randomBytes(500_000) });
    const { checkOut, shelf, workDir } = await newAgent();
    const first = await checkOut(repository.url);
    expect(filesHolding(workDir, first.workspace)).toBe("");
    expect(String(execFileSync("find", [first.workspace, "-type", "f", "-links", "+1"]))).toBe("");

    repository.git("commit", "--amend", "--message=rewritten");
    const commit = repository.commit({ v: "2" });
    server.seen.bytesSent = 0;
    const together = await Promise.all([1, 2, 3].map(() => checkOut(repository.url)));
    expect(together.map((checkout) => checkout.commit)).toEqual([commit, commit, commit]);
    expect(server.seen.bytesSent).toBeLessThan(20_000);
    await checkOut(repository.url, {}, newJob({}, { team: "ops" }));
    expect(server.seen.bytesSent).toBeGreaterThan(500_000);
    expect(shelf.keys()).toEqual([`git:ops/${repository.url}`, `git:web/${repository.url}`]);
  });

  test.for([
    ["a lock left by a killed git", "touch shallow.lock"],
    ["a pack cut short", "truncate -s 40 objects/pack/*.pack"],
    ["no HEAD", "rm HEAD"],
    ["no objects", "rm -f objects/pack/*"],
    ["a garbled shallow list", "echo junk > shallow"],
  ])("a mirror with %s is made again", async ([, damage]) => {
    const repository = (await serve()).repository("app");
    repository.commit({ kept: "1" });
    const { checkOut, shelf } = await newAgent();
    await checkOut(repository.url);
    await shelf.use(`git:web/${repository.url}`, async (cwd) =>
      execFileSync("sh", ["-c", `chmod -R u+w .; ${damage}`], { cwd }),
    );
    repository.commit({ v: "2" });
    expect((await checkOut(repository.url)).read("kept")).toBe("1");
  });

  test("nested private submodules get the credentials, another host does not, and none are left on disk", async () => {
    const password = `p:${randomBytes(8).toString("hex")} $'"`;
    const [home, elsewhere] = [await serve({ login: `ci:${password}` }), await serve()];
    const [inner, library, app] = ["org/inner", "org/library", "org/app"].map((name) => home.repository(name));
    const vendor = elsewhere.repository("vendor");
    const pinned = library.commit(
      { v: "library" },
      { inner: ["git@127.0.0.1:org/inner.git", inner.commit({ v: "inner" })] },
    );
    library.commit({ v: "later" });
    app.commit({}, { "libs/a b": ["../library.git", pinned], vendor: [vendor.url, vendor.commit({ v: "vendor" })] });
    const { checkOut, workDir } = await newAgent();

    const checkout = await checkOut(app.url, { credentials: `ci:${password}\r\n` });
    expect(["libs/a b/v", "libs/a b/inner/v", "vendor/v"].map(checkout.read)).toEqual(["library", "inner", "vendor"]);
    expect(checkout.git("status", "--porcelain")).toBe("");
    expect(checkout.git("submodule", "status", "--recursive")).not.toMatch(/^[-+]/m);
    expect(filesHolding(password, checkout.workspace, workDir)).toBe("");
    expect(checkout.log).not.toContain(password);

    elsewhere.behaviour.login = "someone:else";
    await expect(checkOut(app.url, { credentials: `ci:${password}` })).rejects.toMatchObject(
      failure("build", /only to the host/),
    );
    expect([...elsewhere.seen.logins]).toEqual([]);
    const bare = await checkOut(app.url, { credentials: `ci:${password}`, submodules: false });
    expect(readdirSync(join(bare.workspace, "vendor"))).toEqual([]);
  });

  test("credentials do not follow a redirect to another host", async () => {
    const target = await serve({ login: "x-access-token:token" });
    target.repository("app").commit();
    const origin = await serve({
      intercept: (request, response) => response.writeHead(302, { location: target.url + request.url }).end(),
    });
    const { checkOut } = await newAgent();
    await expect(checkOut(`${origin.url}/app.git`, { credentials: "token" })).rejects.toMatchObject({ fault: "build" });
    expect([...target.seen.logins]).toEqual([]);
    await checkOut(`${target.url}/app.git`, { credentials: "token" });
  });

  test("without credentials there is no prompt, and the host's own are not used", async () => {
    const server = await serve({ login: "host:secret" });
    const repository = server.repository("app");
    repository.commit();
    const home = writeFiles(tempDir(), {
      ".netrc": "machine 127.0.0.1 login host password secret\n",
      ".gitconfig": '[credential]\nhelper = "!f() { echo username=host; echo password=secret; }; f"\n',
    });
    vi.stubEnv("HOME", home);
    vi.stubEnv("GIT_CONFIG_GLOBAL", join(home, ".gitconfig"));
    onTestFinished(() => vi.unstubAllEnvs());
    await expect((await newAgent()).checkOut(repository.url)).rejects.toMatchObject(
      failure("build", /source\.credentials/),
    );
    expect([...server.seen.logins]).toEqual([]);
  });

  test("an SSH key opens a repository, is removed afterwards, and the server's own key may not change", async () => {
    const { root, repository } = await serve();
    const commit = repository("app").commit({ v: "1" });
    const key = newSshKey();
    const server = await startSshGitServer(root, key);
    const url = `ssh://git@127.0.0.1:${server.port}/app.git`;
    const { checkOut, workDir } = await newAgent();
    const checkout = await checkOut(url, { credentials: key.trim().replaceAll("\n", "\r\n") });
    expect(checkout.commit).toBe(commit);
    expect(filesHolding("PRIVATE KEY", workDir, checkout.workspace)).toBe("");
    await expect(checkOut(url)).rejects.toMatchObject(failure("build", /Permission denied/));
    await expect(checkOut(url, { credentials: "token" })).rejects.toMatchObject(
      failure("build", /needs a private key/),
    );

    await server.stop();
    const impostor = await startSshGitServer(root, key, server.port);
    onTestFinished(() => impostor.stop());
    await expect(checkOut(url, { credentials: key })).rejects.toMatchObject(
      failure("build", /Host key verification failed/),
    );
  });

  test("no URL or ref acts as an option, runs a command or reads the host, in the source or in a submodule", async () => {
    const server = await serve();
    const local = server.repository("local");
    const commit = local.commit({ v: "private" });
    const mark = join(tempDir(), "ran");
    const script = join(writeFiles(tempDir(), { script: `#!/bin/sh\ntouch ${mark}` }), "script");
    const { checkOut } = await newAgent();
    const urls = [
      local.directory,
      `file://${local.directory}`,
      `ext::${script}`,
      `--upload-pack=${script}`,
      `ssh://-oProxyCommand=${script}/x`,
    ];
    for (const [i, url] of urls.entries()) {
      await expect(checkOut(url)).rejects.toMatchObject(failure("build", /is not a git URL/));
      const parent = server.repository(`parent-${i}`);
      parent.commit({}, { sub: [url, commit] });
      await expect(checkOut(parent.url)).rejects.toMatchObject(failure("build", /Submodule sub has the URL/));
    }
    for (const ref of [`--upload-pack=${script}`, "main:refs/heads/x", "+main", "refs/heads/*"]) {
      await expect(checkOut(local.url, { ref })).rejects.toMatchObject(failure("build", /is not a branch/));
    }
    const sly = server.repository("sly");
    sly.commit({}, { sub: [local.url, commit] });
    sly.git("config", "--file=.gitmodules", "submodule.sub.update", `!${script}`);
    sly.commit();
    expect((await checkOut(sly.url)).read("sub/v")).toBe("private");
    expect(existsSync(mark)).toBe(false);
  });

  test("a git that is too old is the host's fault", async () => {
    const bin = writeFiles(tempDir(), {
      git: "#!/bin/sh\necho \"error: unknown option 'object-format=sha1'\" >&2; exit 129",
    });
    const { checkOut } = await newAgent();
    vi.stubEnv("PATH", `${bin}:${process.env.PATH}`);
    onTestFinished(() => void vi.unstubAllEnvs());
    await expect(checkOut("http://127.0.0.1:1/app.git")).rejects.toMatchObject(failure("host", /2.29 or later/));
  });

  test("a mistake is the build's fault, and an outage or a stall the server's", async () => {
    const server = await serve();
    const repository = server.repository("corrupt-data");
    const { checkOut, shelf } = await newAgent();
    await expect(checkOut(repository.url)).rejects.toMatchObject(failure("build", /has no default branch/));
    repository.commit();
    await expect(checkOut(repository.url, { ref: "nope" })).rejects.toMatchObject(
      failure("build", /no branch, tag or commit "nope"/),
    );
    await expect(checkOut(`${server.url}/corrupt.git`)).rejects.toMatchObject(failure("build", /not found/));
    expect(shelf.keys()).toEqual([]);

    server.behaviour.intercept = (_, response) => response.writeHead(503).end();
    await expect(checkOut(repository.url)).rejects.toMatchObject(failure("upstream", /503/));
    server.behaviour.intercept = (_, response) =>
      response.writeHead(200, { "content-length": 99, connection: "close" }).end("0");
    await expect(checkOut(repository.url)).rejects.toMatchObject({ fault: "upstream" });
    server.behaviour.intercept = () => undefined;
    await expect((await newAgent(300)).checkOut(repository.url)).rejects.toMatchObject(failure("upstream", /stalled/));
    server.stop();
    await expect(checkOut(repository.url)).rejects.toMatchObject(failure("upstream", /connect/));
  });

  test("cancelling stops a fetch, and a build that is waiting its turn at the mirror", async () => {
    const requests = [];
    const server = await serve({ intercept: (request) => requests.push(request) });
    const { checkOut, workDir } = await newAgent();
    const [fetching, waiting] = [new AbortController(), new AbortController()];
    const start = ({ signal }) => checkOut(`${server.url}/app.git`, {}, newJob({}, { signal }));
    const first = start(fetching);
    await until(() => requests.length);
    const second = start(waiting);
    waiting.abort(new Error("cancelled while waiting"));
    await expect(second).rejects.toThrow("cancelled while waiting");
    fetching.abort(new Error("cancelled"));
    await expect(first).rejects.toThrow("cancelled");
    await until(() => requests[0].socket.destroyed);
    expect(readdirSync(join(workDir, "mirrors"))).toEqual([]);
  });
});

test.for([
  ["https://h.test/org/app.git", "../lib.git", "https://h.test/org/lib.git"],
  ["https://h.test/org/app", "../../../../x.test/lib", "https://h.test/x.test/lib"],
  ["git@h.test:org/app.git", "./lib.git", "git@h.test:org/app.git/lib.git"],
  ["git@h.test:/srv/app.git", "../lib.git", "git@h.test:/srv/lib.git"],
  ["https://h.test/org/app.git", "ssh://git@h.test:2222/org/lib.git", "https://h.test/org/lib.git"],
  ["https://h.test/org/app.git", "git@x.test:org/lib.git", "git@x.test:org/lib.git"],
])("under %s, the submodule %s is fetched from %s", ([parent, written, url]) => {
  expect(submoduleUrl(parent, written)).toBe(url);
});
