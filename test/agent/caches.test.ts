import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import {
  chmodSync,
  existsSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  statSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { Caches } from "../../agent/files/caches.ts";
import { Shelf } from "../../agent/files/shelf.ts";
import { writeFiles } from "../support/git-server.ts";
import { newJob } from "../support/job.ts";
import { tempDir } from "../support/temp-dir.ts";

const DEPS = [{ key: "deps", path: "deps" }];
const read = ({ workspace }, path) => readFileSync(join(workspace, path), "utf8");

async function open(root = tempDir("caches")) {
  const shelf = await Shelf.open(root, console);
  onTestFinished(() => shelf.settled());
  const caches = new Caches(shelf);
  const restored = async (job = newJob(), list = DEPS) => {
    await caches.restore(job, list);
    return job;
  };
  return { root, shelf, caches, restored };
}

test("a cache comes back with its times, modes, links and names, after a restart and only for its team", async () => {
  const { root, shelf, caches } = await open();
  const saved = newJob({ "deps/tool": "#!/bin/sh", "deps/.bin/tool": { link: "../tool" }, "deps/sealed/a": "a" });
  const latin1Name = (workspace) => Buffer.from(`${workspace}/deps/caf\xe9`, "latin1");
  writeFileSync(latin1Name(saved.workspace), "");
  utimesSync(join(saved.workspace, "deps/tool"), 1000, 1000);
  chmodSync(join(saved.workspace, "deps/sealed"), 0o555);
  await caches.save(saved, DEPS);
  await shelf.settled();

  const restarted = await open(root);
  const job = await restarted.restored();
  expect(job.log).toMatch(/^Cache deps: hit/);
  expect(readdirSync(job.workspace)).toEqual(["deps"]);
  expect(statSync(join(job.workspace, "deps/tool"))).toMatchObject({ mtimeMs: 1_000_000, mode: 0o100755 });
  expect(statSync(join(job.workspace, "deps/sealed")).mode & 0o777).toBe(0o555);
  expect(readlinkSync(join(job.workspace, "deps/.bin/tool"))).toBe("../tool");
  expect(existsSync(latin1Name(job.workspace))).toBe(true);
  expect((await restarted.restored(newJob({}, { team: "ops" }))).log).toMatch(/^Cache deps: miss/);
  expect(restarted.shelf.keys()).toEqual(["cache:web/deps"]);
});

test("a build's changes to its copy reach no one else, and files from the source are not replaced", async () => {
  const { caches, restored } = await open();
  await caches.save(newJob({ "deps/a/cached": "cache", "deps/a/both": "cache" }), DEPS);
  const job = await restored(newJob({ "deps/a/both": "source" }));
  expect([read(job, "deps/a/cached"), read(job, "deps/a/both")]).toEqual(["cache", "source"]);
  writeFileSync(join(job.workspace, "deps/a/cached"), "spoilt");
  expect(read(await restored(), "deps/a/cached")).toBe("cache");
});

test("no link or .. makes a cache read or write outside the workspace", async () => {
  const outside = writeFiles(tempDir(), { "inner/secret": "host", file: "host" });
  const before = String(execFileSync("ls", ["-lR", outside]));
  const { caches, shelf, restored } = await open();
  for (const path of ["out", "out/inner", `../${outside.split("/").at(-1)}`]) {
    const job = newJob({ out: { link: outside } });
    await caches.save(job, [{ key: "deps", path }]);
    expect(job.log).toMatch(/not saved.*leads out of the workspace/);
  }
  expect(shelf.keys()).toEqual([]);

  await caches.save(newJob({ "deps/inner/planted": "x", "deps/file": "x", "deps/out": { link: outside } }), DEPS);
  for (const [link, path] of [
    [outside, "out"],
    [outside, "out/new"],
    [`${outside}/new`, "out"],
    [".", "../new"],
  ]) {
    expect((await restored(newJob({ out: { link } }), [{ key: "deps", path }])).log).toMatch("not restored");
  }
  const job = await restored(
    newJob({ "deps/inner": { link: `${outside}/inner` }, "deps/file": { link: `${outside}/file` } }),
  );
  expect(readlinkSync(join(job.workspace, "deps/out"))).toBe(outside);
  expect(String(execFileSync("ls", ["-lR", outside]))).toBe(before);
});

test("builds that save and restore one cache at once each see one whole version", async () => {
  const { caches, restored, root, shelf } = await open();
  const version = (v) => newJob(Object.fromEntries(Array.from({ length: 100 }, (_, i) => [`deps/${i}`, `${v}`])));
  await caches.save(version(0), DEPS);
  const saves = (async () => {
    for (let v = 1; v <= 5; v++) await caches.save(version(v), DEPS);
  })();
  for (let round = 0; round < 4; round++) {
    for (const job of await Promise.all([restored(), restored()])) {
      const contents = readdirSync(join(job.workspace, "deps")).map((name) => read(job, `deps/${name}`));
      expect(contents).toEqual(Array(100).fill(contents[0]));
    }
  }
  await saves;
  await shelf.settled();
  expect(readdirSync(root)).toHaveLength(1);
});

test("a save that is cancelled, or whose agent is killed, leaves the cache as it was", async () => {
  const { caches, restored, root, shelf } = await open();
  await caches.save(newJob({ "deps/v": "whole" }), DEPS);
  await shelf.settled();

  const cancel = new AbortController();
  const put = shelf.put.bind(shelf);
  shelf.put = (key, fill) =>
    put(key, (content) => {
      const copying = fill(content);
      cancel.abort(new Error("cancelled"));
      return copying;
    });
  await expect(caches.save(newJob({ "deps/v": "half" }, cancel), DEPS)).rejects.toThrow("cancelled");
  expect(read(await restored(), "deps/v")).toBe("whole");

  const script = `
    import { mkdirSync, writeFileSync } from "node:fs";
    const { Shelf } = await import(${JSON.stringify(join(import.meta.dirname, "../../dist/agent/files/shelf.js"))});
    await (await Shelf.open(${JSON.stringify(root)}, console)).put("cache:web/deps", async (content) => {
      mkdirSync(content);
      writeFileSync(content + "/v", "half");
      process.kill(process.pid, "SIGKILL");
    });`;
  await once(spawn(process.execPath, ["--input-type=module", "--eval", script], { stdio: "inherit" }), "close");
  expect(readdirSync(root)).toHaveLength(2);
  expect(read(await (await open(root)).restored(), "deps/v")).toBe("whole");
  expect(readdirSync(root)).toHaveLength(1);
});

test("a cache is not evicted while it is being restored", async () => {
  const { caches, shelf, root, restored } = await open();
  await caches.save(newJob({ "deps/v": "1" }), DEPS);
  await shelf.settled();
  const [item] = await shelf.list();
  expect(await shelf.use("cache:web/deps", () => item.evict())).toBe(false);
  expect(await item.evict()).toBe(true);
  expect(readdirSync(root)).toEqual([]);
  expect((await restored()).log).toMatch("miss");
});
