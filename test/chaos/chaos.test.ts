import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { needs } from "../support/needs.ts";
import { tempDir } from "../support/temp-dir.ts";
import { runChaos } from "./chaos.ts";
import { expectedLines, violations } from "./checker.ts";

needs(
  "docker",
  "postgres",
  "sandbox",
)("a short chaos run", () => {
  test("loses no build and repeats none through every kind of fault", { timeout: 480_000 }, async () => {
    const output = join(tempDir("chaos"), "output");
    const { evidence, violations } = await runChaos({ seed: 1, builds: 100, agents: 3, output });
    expect(violations).toEqual([]);
    expect(readFileSync(output, "utf8").match(/^# (master|agent) /gm)).toHaveLength(6);
    expect(evidence.builds.filter(({ state }) => state === "succeeded").length).toBeGreaterThan(20);
  });
});

describe("the checker", () => {
  const mark = (attempt, kind) => ({ id: "b", attempt, kind });
  const clean = () => ({
    acknowledged: [{ name: "one", id: "b", retries: 0, lines: 2, exitCode: 0, cancelled: false }],
    builds: [{ name: "one", id: "b", state: "succeeded", attempt: 1, exitCode: 0 }],
    changes: ["queued", "running", "succeeded"].map((state) => ({ id: "b", state })),
    marks: [mark(1, "start"), mark(1, "end")],
    logs: new Map([["b", expectedLines("b", 1, 2).join("\n")]]),
    leftovers: [],
  });

  test("passes a run in which nothing went wrong", () => expect(violations(clean())).toEqual([]));

  test.each([
    ["is stored as []", (run) => run.builds.pop()],
    ["is stored as [b,c]", (run) => run.builds.push({ name: "one", id: "c" })],
    ["did not end exactly once", (run) => run.changes.push({ id: "b", state: "failed" })],
    ["started twice", (run) => run.marks.push(mark(1, "start"))],
    ["but ran 2 times", (run) => run.marks.push(mark(2, "start"))],
    ["left no mark", (run) => run.marks.pop()],
    ["whole and in order", (run) => run.logs.set("b", expectedLines("b", 1, 2).reverse().join("\n"))],
    ["ended as cancelled", (run) => Object.assign(run.builds[0], { state: "cancelled" })],
    ["left behind", (run) => run.leftovers.push("container x")],
  ])("reports %s", (words, spoil) => {
    const run = clean();
    spoil(run);
    expect(violations(run).join("\n")).toContain(words);
  });
});
