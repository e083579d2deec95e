import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { linkSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { unpack } from "../../agent/source/upload.ts";
import { uploadDirectory } from "../../cli/builds/upload.ts";
import { listUploadedFiles } from "../../cli/builds/upload-files.ts";
import { git, writeFiles } from "../support/git-server.ts";
import { needs } from "../support/needs.ts";
import { tempDir } from "../support/temp-dir.ts";

const listed = async (directory) => (await listUploadedFiles(directory)).map(({ path }) => path).sort();

function project() {
  const directory = writeFiles(tempDir(), {
    ".gitignore": "\uFEFF*.log\r\n/build/\r\nnode_modules\r\n",
    ".evenkeel/admin-token": "",
    "a.log": "",
    "A.LOG": "",
    "build/out": "",
    link: { link: "src" },
    "src/.gitignore": "!keep.log\n/local\n",
    "src/build/code": "",
    "src/keep.log": "",
    "src/local": "",
    "src/node_modules/x/index.js": "",
  });
  execFileSync("mkfifo", [join(directory, "pipe")]);
  return directory;
}
const SENT = [".gitignore", "A.LOG", "link", "src/.gitignore", "src/build/code", "src/keep.log"];

test("outside a repository, every .gitignore is honoured", async () => {
  expect(await listed(project())).toEqual(SENT);
});

test("large, empty, oddly named and hard-linked files arrive as they are", async () => {
  const source = writeFiles(tempDir(), {
    "@at": "at",
    "-dash": "",
    "back\\slash": "x",
    first: "one file",
    [`${"long/".repeat(40)}名前`]: randomBytes(3_000_000),
    link: { link: "/usr/bin/env" },
  });
  for (let i = 0; i < 10; i++) linkSync(join(source, "first"), join(source, `hard-${i}`));
  const workspace = tempDir();
  const client = {
    request: async ({ stream }) => ({ id: await unpack(stream(), workspace, new AbortController().signal) }),
  };
  await uploadDirectory(client, source, { team: "web" });
  expect(String(execFileSync("diff", ["-r", "--no-dereference", source, workspace]))).toBe("");
});

needs("git")("in a repository", () => {
  test("the same files are sent, but for what only git knows", async () => {
    const directory = project();
    git(directory, "init");
    expect(await listed(directory)).toEqual(SENT);

    writeFiles(directory, { ".git/info/exclude": ".env\n", ".env": "", deleted: "", "src/b.log": "", "sub/file": "" });
    git(directory, "add", "--force", "a.log", "deleted");
    rmSync(join(directory, "deleted"));
    git(join(directory, "sub"), "init");
    expect(await listed(directory)).toEqual([...SENT, "a.log", "sub/file"].sort());
    expect(await listed(join(directory, "src"))).toEqual([".gitignore", "build/code", "keep.log"]);
    expect(await listed(join(directory, "build"))).toEqual(["out"]);
  });
});
