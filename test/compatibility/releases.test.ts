import { cpSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { Farm } from "../support/farm.ts";
import { tempDir } from "../support/temp-dir.ts";
import { FIXTURES, SECRET_KEY } from "./fixtures.ts";
import { openApiBreaks } from "./openapi-breaks.ts";

const releases = readdirSync(FIXTURES).filter((name) => /^\d/.test(name));
const read = (release, name) => JSON.parse(readFileSync(join(FIXTURES, release, name), "utf8"));
const KEEP_FOR_EVER = ["--keep-logs", "--keep-artifacts", "--keep-builds"].flatMap((flag) => [flag, "36500d"]);

function copy(release, name) {
  const directory = tempDir(name);
  cpSync(join(FIXTURES, release, name), directory, { recursive: true });
  return directory;
}

test.each(releases)("what %s stored opens whole, and what it promised still holds", async (release) => {
  const { token, queued, unreported, answers } = read(release, "expected.json");
  const farm = new Farm();
  onTestFinished(() => farm.stop());
  const env = { EVENKEEL_SECRET_KEY: SECRET_KEY };
  const web = (await farm.addMaster({ dataDir: copy(release, "data"), args: KEEP_FOR_EVER, env })).api.as(token);

  expect([...openApiBreaks(read(release, "openapi.json"), await web.get("/openapi.json"))]).toEqual([]);
  for (const [path, answer] of Object.entries(answers)) {
    expect({ [path]: await web.get(`/v1/${path}`) }).toMatchObject({ [path]: answer });
  }

  // With no join token, only the stored credential can let it in.
  const args = ["--attributes", "era:new"];
  await farm.addAgent({ name: "old", workDir: copy(release, "work"), args, env: { EVENKEEL_JOIN_TOKEN: "" } });
  expect(await web.ended(unreported)).toMatchObject({ attempt: 1, exitCode: 4 });
  expect(await web.log(unreported)).toBe("before\nafter\n");
  expect((await web.ended(queued)).state).toBe("succeeded");
  expect(await web.log(queued)).toContain("cached\n");

  expect((await farm.cli(["restore", join(FIXTURES, release, "data"), "--data-dir", tempDir()])).code).toBe(0);
});

describe("the comparison of OpenAPI documents", () => {
  const submit = (document) => document.paths["/v1/builds"].post;
  const spec = (document) => submit(document).requestBody.content["application/json"].schema;
  const record = (document) => submit(document).responses[201].content["application/json"].schema;

  test.each([
    ["POST /v1/builds is gone", (now) => delete now.paths["/v1/builds"].post],
    ["body.image is gone", (now) => delete spec(now).properties.image],
    ["body.team has changed in whether it is required", (now) => Object.assign(spec(now), { required: ["team"] })],
    ["body.docker accepts fewer values", (now) => spec(now).properties.docker.enum.pop()],
    ["body.steps has a tighter maxItems", (now) => spec(now).properties.steps.maxItems--],
    ["201.id has another type", (now) => Object.assign(record(now).properties.id, { type: "integer" })],
  ])("finds that %s", (words, change) => {
    const now = read(releases[0], "openapi.json");
    change(now);
    expect([...openApiBreaks(read(releases[0], "openapi.json"), now)]).toEqual([expect.stringContaining(words)]);
  });
});
