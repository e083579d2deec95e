import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { describe, expect, test } from "vitest";
import { collectArtifacts } from "../../agent/files/artifacts.ts";
import { findFiles } from "../../agent/files/glob-search.ts";
import { summariseReports } from "../../agent/files/reports.ts";
import { writeFiles } from "../support/git-server.ts";
import { newJob } from "../support/job.ts";
import { tempDir } from "../support/temp-dir.ts";

const found = async (job, ...globs) => (await findFiles(job, globs, "Artifacts")).map(({ path }) => path);

describe("globs", () => {
  const names = [
    ".git/config",
    "app (1).apk",
    "dist/.hidden",
    "dist/a.js",
    "dist/a.js.map",
    "dist/sub/b.js",
    "top.log",
    "x/[id].js",
  ];
  const dist = names.filter((name) => name.startsWith("dist/"));

  test.for([
    [["dist/**"], dist],
    [["dist"], dist],
    [["./dist/", "dist/a.js"], dist],
    [["dist/*.js"], ["dist/a.js"]],
    [["**/*.{log,map}"], ["dist/a.js.map", "top.log"]],
    [
      ["!**/*.map", "dist/**", "!dist/sub"],
      ["dist/.hidden", "dist/a.js"],
    ],
    [
      ["app (1).apk", "x/[id].js"],
      ["app (1).apk", "x/[id].js"],
    ],
    [["."], names.slice(1)],
    [["missing/**", "top.log/x"], []],
  ])("%j find %j", async ([globs, paths]) => {
    expect(await found(newJob(Object.fromEntries(names.map((name) => [name, ""]))), ...globs)).toEqual(paths);
  });

  test("nothing outside the workspace is found, by a link or by ..", async () => {
    const outside = writeFiles(tempDir(), { secret: "host" });
    const job = newJob({
      "real/file": "",
      "dist/inside": { link: "../real/file" },
      "dist/file": { link: join(outside, "secret") },
      "dist/directory": { link: outside },
      "dist/relative": { link: `../../${basename(outside)}/secret` },
      "dist/loop": { link: "loop" },
      "dist/up": { link: ".." },
      alias: { link: "real" },
    });
    execFileSync("mkfifo", [join(job.workspace, "dist/pipe")]);
    const globs = [
      "dist/**",
      "dist/directory/*",
      "dist/*/secret",
      `../${basename(outside)}/*`,
      `${outside}/*`,
      "alias/*",
    ];
    expect(await found(job, ...globs)).toEqual(["alias/file", "dist/inside"]);
    expect(job.log).toContain('left out "dist/file": it leads out of the workspace');
    expect(job.log).toContain('left out "dist/pipe": it is not a regular file');
  });

  test("a glob that would backtrack for ever is given up, and the others still count", async () => {
    const job = newJob({ ["a".repeat(200)]: "", kept: "" });
    expect(await found(job, `${"*a".repeat(20)}*b`, "kept")).toEqual(["kept"]);
    expect(job.log).toContain("it takes too long to match");
  });
});

test("files past the limit, or with names that cannot be kept, are left out and named in the log", async () => {
  const job = newJob({ a: "12345", big: "123456", c: "12345", "line\nbreak": "" });
  writeFileSync(Buffer.from(`${job.workspace}/caf\xe9`, "latin1"), "");
  expect(await collectArtifacts(job, ["**"], 10)).toMatchObject({ files: 2, bytes: 10 });
  expect(job.log).toContain('left out "big": its 6 B would pass the limit of 10 B');
  expect(job.log).toContain("its name is not UTF-8");
});

describe("JUnit reports", () => {
  const report = (declaration = "") => `${declaration}
    <testsuites tests="99"><testsuite name="outer"><testsuite name="inner">
      <testcase name="passes"><system-out>a &lt; b</system-out></testcase>
      <testcase name="007 &amp; café"><failure message="1 &#60; 2"><![CDATA[&lt; stays]]> at x.js</failure></testcase>
      <testcase name="errs" classname="Db"><error>&#x1b;[31mdown&#x1b;[0m</error></testcase>
      <testcase name="later"><skipped/></testcase>
    </testsuite></testsuite></testsuites>`;
  const declaring = (encoding) => report(`<?xml version="1.0" encoding="${encoding}"?>`);

  test.for([
    ["UTF-8", report()],
    ["UTF-8 with a mark and CRLF", `\uFEFF${declaring("UTF-8").replaceAll("\n", "\r\n")}`],
    ["UTF-16", Buffer.from(`\uFEFF${declaring("UTF-16")}`, "utf16le")],
    ["big-endian UTF-16", Buffer.from(declaring("UTF-16"), "utf16le").swap16()],
    ["UTF-8 that claims to be UTF-16", declaring("utf-16")],
    ["Latin-1", Buffer.from(declaring("ISO-8859-1"), "latin1")],
  ])("a report in %s gives its counts and failures", async ([, content]) => {
    expect(await summariseReports(newJob({ "r.xml": content }), ["*.xml"])).toEqual({
      passed: 1,
      failed: 2,
      skipped: 1,
      failures: [
        { suite: "inner", name: "007 & café", message: "1 < 2\n&lt; stays at x.js" },
        { suite: "Db", name: "errs", message: "down" },
      ],
    });
  });

  test("bad files are named in the log, entities are not expanded, and the rest still add up", async () => {
    const entities = Array.from({ length: 9 }, (_, i) => `<!ENTITY e${i + 1} "${`&e${i};`.repeat(10)}">`).join("");
    const job = newJob({
      "bomb.xml": `<!DOCTYPE a [<!ENTITY e0 "x">${entities}]><testsuite><testcase name="&e9;"><failure/></testcase></testsuite>`,
      "cut.xml": report().slice(0, 200),
      "deep.xml": "<testsuite>".repeat(50_000) + "</testsuite>".repeat(50_000),
      "huge.xml": Buffer.alloc(17 * 2 ** 20),
      "many.xml": `<testsuite>${'<testcase name="t"><failure/></testcase>'.repeat(150)}</testsuite>`,
      "pom.xml": "<project/>",
    });
    const summary = await summariseReports(job, ["*.xml"]);
    expect([summary.failed, summary.failures.length, summary.failures[0].name]).toEqual([151, 100, "&e9;"]);
    expect(job.log.match(/(?<=left out ")\w+/g)).toEqual(["cut", "deep", "huge", "pom"]);
    expect(await summariseReports(job, ["pom.xml"])).toBeUndefined();
  });
});
