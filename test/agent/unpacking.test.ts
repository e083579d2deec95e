import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { Readable } from "node:stream";
import { gzipSync } from "node:zlib";
import { Header } from "tar";
import { expect, test } from "vitest";
import { unpack } from "../../agent/source/upload.ts";
import { writeFiles } from "../support/git-server.ts";
import { tempDir } from "../support/temp-dir.ts";

function tarOf(...entries) {
  const blocks = entries.flatMap(({ size = 0, ...entry }) => {
    const header = new Header({ type: "File", mode: 0o644, size, ...entry });
    header.encode();
    return [header.block, Buffer.alloc(Math.ceil(size / 512) * 512)];
  });
  return Buffer.concat([...blocks, Buffer.alloc(1024)]);
}

const unpackTo = (directory, archive, limits = undefined) =>
  unpack(Readable.from([archive]), directory, new AbortController().signal, limits);

test("what the system's tar packs comes out the same", async () => {
  const source = writeFiles(tempDir(), {
    "bin/run": "#!/bin/sh",
    [`${"long/".repeat(40)}naïve 名前`]: randomBytes(1_000_000),
    empty: "",
    absolute: { link: "/usr/bin/python3" },
    "bin/sibling": { link: "../../sibling" },
  });
  execFileSync("sh", ["-c", "ln bin/run twin; mkdir hollow; touch -d 2020-01-01 empty"], { cwd: source });
  const target = tempDir();
  expect(await unpackTo(target, execFileSync("tar", ["-czC", source, "."], { maxBuffer: 2 ** 24 }))).toBe(6);
  execFileSync("diff", ["-r", "--no-dereference", source, target]);
  const details = (cwd) => String(execFileSync("stat", ["-c", "%a %Y", "empty", "bin/run"], { cwd }));
  expect(details(target)).toBe(details(source));
});

test("no entry writes or links outside the directory", async () => {
  const outside = writeFiles(tempDir(), { file: "host" });
  const out = { type: "SymbolicLink", path: "out", linkpath: outside };
  const hostile = [
    [{ path: `../${outside.split("/").at(-1)}/new` }],
    [{ path: `${outside}/new` }],
    [out, { path: "out/new" }],
    [out, { type: "SymbolicLink", path: "out/new", linkpath: "x" }],
    [
      { ...out, linkpath: `${outside}/file` },
      { path: "out", size: 1 },
    ],
    [{ type: "Link", path: "hard", linkpath: `${outside}/file` }],
    [out, { type: "Link", path: "hard", linkpath: "out/file" }],
    [{ type: "CharacterDevice", path: "null", devmaj: 1, devmin: 3 }],
  ];
  for (const entries of hostile) {
    await expect(unpackTo(tempDir(), gzipSync(tarOf(...entries)))).rejects.toMatchObject({ fault: "build" });
  }
  expect([readdirSync(outside), readFileSync(join(outside, "file"), "utf8")]).toEqual([["file"], "host"]);
});

test.for([
  ["unpacks to more than 1 MiB", gzipSync(tarOf({ path: "a", size: 2 ** 23 }))],
  ["holds more than 2 entries", gzipSync(tarOf({ path: "a" }, { path: "b" }, { path: "c" }))],
  ["is gzipped twice", gzipSync(gzipSync(tarOf({ path: "a" })))],
  ["is not a tar archive", gzipSync("text ".repeat(500))],
  ["is not a whole tar archive", gzipSync(tarOf({ path: "a", size: 5000 }).subarray(0, 2048))],
  ["is not gzip", gzipSync(tarOf({ path: "a" })).subarray(0, 30)],
])("an upload that %s is refused", async ([message, archive]) => {
  const refusal = { fault: "build", message: expect.stringContaining(message) };
  await expect(unpackTo(tempDir(), archive, { bytes: 2 ** 20, entries: 2 })).rejects.toMatchObject(refusal);
});
