import { execSync } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { Header } from "tar";
import { afterAll, beforeAll, expect, test } from "vitest";
import { DOWNLOAD_LIMITS, DownloadStage } from "../../agent/downloads/download-stage.ts";
import { isHostOnly } from "../../agent/downloads/fetching.ts";
import { TaskDirectory } from "../../agent/task/task-directory.ts";
import { which } from "../support/programs.ts";
import { tempDir } from "../support/temp-dir.ts";

const served = new Map<string, Buffer | string | ((response) => void)>();
let requests = 0;
const server = createServer((request, response) => {
  const body = served.get(new URL(request.url, "http://x").pathname.slice(1));
  requests++;
  if (typeof body === "function") body(response);
  else response.writeHead(body === undefined ? 404 : 200).end(body);
});
beforeAll(() => new Promise((resolve) => server.listen(0, "127.0.0.1", resolve)));
afterAll(() => server.close().closeAllConnections());

const urlOf = (name: string, host = "127.0.0.1") => `http://${host}:${server.address().port}/${name}`;

function tar(...entries) {
  const blocks = entries.map(({ body = "", ...head }) => {
    const block = Buffer.alloc(512 * (1 + Math.ceil(body.length / 512)));
    new Header({ type: "File", mode: 0o755, mtime: new Date(), size: body.length, ...head }).encode(block);
    block.write(body, 512);
    return block;
  });
  return Buffer.concat([...blocks, Buffer.alloc(1024)]);
}

async function fetchAll(wanted, limits = {}) {
  const directory = new TaskDirectory(tempDir("task"));
  mkdirSync(directory.workspace);
  const notes = [];
  const downloads = wanted.map(({ name, ...more }) => ({
    url: urlOf(name),
    executable: false,
    extract: true,
    local: true,
    ...more,
  }));
  const task = {
    spec: { downloads },
    directory,
    signal: new AbortController().signal,
    enter() {},
    note: (line) => notes.push(line),
  };
  const stage = new DownloadStage({ ...DOWNLOAD_LIMITS, ...limits });
  const failure = await stage.setUp(task).catch((error) => error.outcome);
  await stage.cleanUp(task);
  expect(readdirSync(directory.root)).toEqual(["workspace"]);
  const at = (path) => join(directory.workspace, path);
  return { failure, notes, at, read: (path) => readFileSync(at(path), "utf8") };
}

test("files are named by their URL or as asked, and archives are unpacked beside them", async () => {
  served.set("my%20notes.txt", "notes");
  served.set("moved", (response) => response.writeHead(302, { location: "/my%20notes.txt" }).end());
  served.set("a.tar", tar({ path: "lib/a", body: "a" }));
  served.set("b.tgz", gzipSync(tar({ path: "lib/b", body: "b" })));
  served.set("c.txt.gz", gzipSync("c"));
  served.set("kept.tar", tar({ path: "never", body: "x" }));
  const { failure, notes, read, at } = await fetchAll([
    { name: "my%20notes.txt?token=hush" },
    { name: "moved", path: "bin/tool", executable: true },
    ...["a.tar", "b.tgz", "c.txt.gz"].map((name) => ({ name })),
    { name: "kept.tar", extract: false },
  ]);
  expect(failure).toBeUndefined();
  expect(["my notes.txt", "bin/tool", "lib/a", "lib/b", "c.txt"].map(read)).toEqual(["notes", "notes", "a", "b", "c"]);
  expect(["my notes.txt", "bin/tool", "lib/a"].map((path) => statSync(at(path)).mode & 0o100)).toEqual([
    0, 0o100, 0o100,
  ]);
  expect(["a.tar", "kept.tar", "never"].map((path) => existsSync(at(path)))).toEqual([true, true, false]);
  expect(notes.join()).not.toContain("hush");
});

const packers = { xz: "tar -cJf d.txz d", bzip2: "tar -cjf d.tar.bz2 d", zip: "zip -qry d.zip d" };
test.each(Object.entries(packers).filter(([program]) => which(program)))(
  "an archive made by %s is unpacked",
  async (_, pack) => {
    const cwd = tempDir("packing");
    const name = pack.split(" ")[2];
    execSync(`mkdir d; echo hi > d/run; chmod +x d/run; ln -s run d/link; ${pack}`, { cwd });
    served.set(name, readFileSync(join(cwd, name)));
    const { read, at } = await fetchAll([{ name }]);
    expect([read("d/link"), statSync(at("d/run")).mode & 0o100]).toEqual(["hi\n", 0o100]);

    served.set(name, readFileSync(join(cwd, name)).subarray(0, 60));
    expect((await fetchAll([{ name }])).failure).toMatchObject({ reason: "checkout_failed", fault: "build" });
  },
);

test("nothing is written outside the workspace, also through a link that an earlier archive left", async () => {
  const outside = tempDir("outside");
  writeFileSync(join(outside, "file"), "untouched");
  const link = (path, linkpath) => ({ type: "SymbolicLink", path, linkpath });
  served.set("links.tar", tar(link("a", outside), link("b", outside), link("c", join(outside, "file"))));
  served.set("through.tar", tar({ path: "a/file", body: "changed" }));
  served.set("both.tar", tar(link("a", outside), { path: "a/file", body: "changed" }));
  served.set("up.tar", tar({ path: "../../file", body: "changed" }));
  served.set("plain", "changed");

  const { read } = await fetchAll([
    { name: "links.tar" },
    { name: "through.tar" },
    { name: "plain", path: "b/file" },
    { name: "plain", path: "c" },
  ]);
  expect(["a/file", "b/file", "c"].map(read)).toEqual(["changed", "changed", "changed"]);
  for (const download of [{ name: "both.tar" }, { name: "up.tar" }, { name: "plain", path: "../../file" }]) {
    expect((await fetchAll([download])).failure).toMatchObject({ reason: "checkout_failed", fault: "build" });
  }
  expect([readdirSync(outside), readFileSync(join(outside, "file"), "utf8")]).toEqual([["file"], "untouched"]);
});

test("a download that fails, or passes a limit, fails the task and says why", async () => {
  served.set("large", "x".repeat(6000));
  served.set("bomb.gz", gzipSync(Buffer.alloc(1_000_000)));
  served.set("many.tar", tar({ path: "1" }, { path: "2" }, { path: "3" }));
  served.set("stalls", (response) => response.write("x"));
  served.set("cut", (response) =>
    response.writeHead(200, { "content-length": 9 }).write("x", () => response.destroy()),
  );
  served.set("loop", (response) => response.writeHead(302, { location: "/loop" }).end());
  served.set("elsewhere", (response) => response.writeHead(302, { location: "file:///nothing" }).end());
  const why = async (names, limits = {}) =>
    (
      await fetchAll(
        names.map((name) => ({ name })),
        limits,
      )
    ).failure.message;

  expect(await why(["missing"])).toBe(`Could not fetch ${urlOf("missing")}: the server answered 404 Not Found.`);
  expect(await why(["large", "large"], { bytes: 10_000 })).toContain("come to more than");
  expect(await why(["bomb.gz"], { bytes: 10_000 })).toContain("come to more than");
  expect(await why(["many.tar"], { entries: 3 })).toContain("more than 3 files");
  expect(await why(["stalls"], { timeMs: 300 })).toContain("took over");
  expect(await why(["cut"])).toMatch(/aborted|socket hang up/);
  expect(await why(["loop"])).toContain("more than 10 times");
  expect(await why(["elsewhere"])).toContain("only http and https");
  expect(await why([""])).toContain("file's name");
});

test("without the permission, nothing is fetched from the host itself, by address or by name", async () => {
  const before = requests;
  for (const host of ["127.0.0.1", "localhost", "[::ffff:127.0.0.1]"]) {
    const { failure } = await fetchAll([{ url: urlOf("plain", host), local: false }]);
    expect(failure.message).toContain('needs "process"');
  }
  expect(requests).toBe(before);
  expect(["0.0.0.0", "::1", "169.254.7.7", "fe80::7"].filter((address) => !isHostOnly(address))).toEqual([]);
  expect(["198.51.100.77", "2001:db8::77"].filter(isHostOnly)).toEqual([]);
});
