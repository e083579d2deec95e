import fc from "fast-check";
import { expect, test } from "vitest";
import { BuildRequest, BuildSpec, ImageName, Script, WorkspacePath } from "../../protocol/build-spec.ts";
import { check } from "../../protocol/field-errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { resolveSpec } from "../../protocol/spec-resolution.ts";
import { faults } from "./faults.ts";

const accepted = (schema, values) => values.filter((value) => check(schema, value).ok);

test("image names are those that Docker takes", () => {
  const good = ["node", "node:22-slim", "127.0.0.1:5000/a/b_c:V1", `ghcr.io/a/b@sha256:${"0".repeat(64)}`];
  expect(accepted(ImageName, [...good, "", "Node", "-v", "node:", "a b", "http://a/b", "a/../b", "a\n"])).toEqual(good);
});

test("paths stay inside the workspace", () => {
  const good = ["dist/**", ".npm", "!dist/*.map", "a..b"];
  expect(accepted(WorkspacePath, [...good, "", "/etc", "~/.ssh", "a/../../b", "{..,a}/b", "!/a", "!../a"])).toEqual(
    good,
  );
});

test("no carriage return is left at the end of a script's line", () => {
  expect(Script.parse("a\r\nb\r\r\nprintf 'x\ry'\r")).toBe("a\nb\nprintf 'x\ry'");
});

test("scripts made of carriage returns are not a way to stall the master", () => {
  const run = `${"\r".repeat(LIMITS.scriptLength - 1)}x`;
  expect(check(BuildRequest, { steps: Array(LIMITS.steps).fill({ run }) }).ok).toBe(true);
});

test("variables and constraints that came as numbers or booleans become text", () => {
  expect(BuildRequest.parse({ env: { A: 1, B: true }, constraints: { os: [22, "x"] } })).toEqual({
    env: { A: "1", B: "true" },
    constraints: { os: ["22", "x"] },
  });
});

test.each([
  [{ run: " \n" }, "run: is empty."],
  [{ run: ["a"] }, "run: must be text."],
  [{ run: "a\0" }, "run: contains a NUL character."],
  [{ steps: [{ run: "a" }, { name: "b" }] }, "steps[1].run: is required."],
  [{ resources: { mem: 2 } }, "resources.mem: must be at least 6 MiB. A bare number is MiB."],
  [{ resources: { cpus: 0 } }, "resources.cpus: must be at least 0.01."],
  [{ constraints: { os: [] } }, "constraints.os: accepts no value at all."],
  [{ timeout: "8d" }, "timeout: must be from 100ms to 7d."],
  [{ secrets: Array(65).fill("A") }, "secrets: has more than 64 entries, which is the limit."],
  [[], "must be a map of fields."],
])("a bad spec is refused at its field (%#)", (spec, message) =>
  expect(faults(check(BuildRequest, spec))).toEqual([message]),
);

const FIELDS = [...Object.keys(BuildRequest.shape), "cpus", "mem", "git", "ref", "key", "path", "ready", "A"];
const plausible = fc.constantFrom("a", "A", "1", "0.5", "2G", "90s", "dind", "true", "", 0, 1, 8, -1, 1e21, 1e-7, true);

test("any input at all is refused in a few short lines, or accepted", () => {
  const anything = fc.anything({
    key: fc.oneof(fc.constantFrom(...FIELDS), fc.string()),
    values: [plausible, fc.jsonValue()],
  });
  fc.assert(
    fc.property(fc.oneof(anything, fc.dictionary(fc.constantFrom(...FIELDS), anything, { maxKeys: 3 })), (input) => {
      const checked = check(BuildRequest, input);
      const lines = faults(checked);
      expect(lines.length > 0).toBe(!checked.ok);
      expect(lines.length).toBeLessThanOrEqual(20);
      for (const line of lines) expect(line).toMatch(/^.{5,600}$/s);
      for (const line of lines) expect(line).not.toMatch(/Invalid input|undefined is/);
    }),
    { numRuns: 3000 },
  );
});

test("a stored spec can be submitted again and means the same", () => {
  const amount = fc.oneof(plausible, fc.double({ min: 0, max: 100, noNaN: true }));
  const request = fc.record(
    {
      run: fc.string({ unit: "binary" }),
      timeout: amount,
      resources: fc.record({ cpus: amount, mem: amount }, { requiredKeys: [] }),
      env: fc.record({ A: plausible }),
    },
    { requiredKeys: ["run"] },
  );
  fc.assert(
    fc.property(request, (input) => {
      const checked = check(BuildRequest, input);
      fc.pre(checked.ok);
      const stored = JSON.parse(JSON.stringify(resolveSpec(checked.value, "web").value));
      expect(BuildSpec.parse(stored)).toEqual(stored);
    }),
    { numRuns: 300 },
  );
});
