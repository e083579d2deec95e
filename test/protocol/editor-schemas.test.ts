import { readFileSync } from "node:fs";
import { Ajv } from "ajv";
import { expect, test } from "vitest";
import { editorSchema } from "../../protocol/editor-schemas.ts";
import { VERSION } from "../../protocol/version.ts";

const shipped = (path: string) => JSON.parse(readFileSync(new URL(`../../${path}`, import.meta.url), "utf8"));
const validator = (kind) => new Ajv({ strict: false }).compile(editorSchema(kind));

test.each(["build", "app", "farm"])("schemas/%s.schema.json is what `evenkeel schema` prints", (kind) => {
  expect(shipped(`schemas/${kind}.schema.json`)).toEqual(editorSchema(kind));
});

test("an editor accepts the spellings that evenkeel does, and marks an unknown field", () => {
  const valid = validator("build");
  const spec = {
    "x-base": {},
    run: "make",
    resources: { cpus: 2, mem: "2GiB" },
    env: { A: 1.1 },
    timeout: "1h",
    source: { git: "git@example.com:a", ref: "main" },
  };
  expect(valid(spec)).toBe(true);
  expect(valid({ ...spec, imgae: "node" })).toBe(false);
  expect(valid({ ...spec, docker: "yes" })).toBe(false);
  expect(valid({ ...spec, env: ["A=1"] })).toBe(false);
});

test("the same holds for a farm file", () => {
  const valid = validator("farm");
  expect(valid({ roles: { "eng/web": { weight: 2 } }, teams: { web: { allow: ["dind"] } } })).toBe(true);
  expect(valid({ teams: { web: { wieght: 2 } } })).toBe(false);
});

test("the program's version is the package's", () => expect(VERSION).toBe(shipped("package.json").version));
