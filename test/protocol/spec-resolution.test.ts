import { expect, test } from "vitest";
import { BuildRequest, Preset } from "../../protocol/build-spec.ts";
import { capabilitiesFor, resolveSpec, stepsOf } from "../../protocol/spec-resolution.ts";
import { faults } from "./faults.ts";

const resolve = (request, label = {}) => resolveSpec(BuildRequest.parse(request), "web", Preset.parse(label));

test("a bare script gets the defaults, and its first line as a name", () => {
  expect(resolve({ run: "\nnpm\ttest\nnpm pack" }).value).toMatchObject({
    team: "web",
    name: "npm test",
    resources: { cpus: 1, mem: 1024 },
    docker: "none",
    timeout: 3600,
    retries: 2,
  });
});

test("a long name is cut between characters", () => {
  expect(stepsOf({ run: "😀".repeat(100) })[0].name).toBe(`${"😀".repeat(59)}…`);
});

test("a request overrides its label: maps by key, and lists whole", () => {
  const label = { image: "node", resources: { cpus: 4, mem: 64 }, env: { A: "a", B: "b" }, secrets: ["X"], retries: 5 };
  expect(
    resolve({ run: "x", resources: { cpus: 2 }, env: { B: "c" }, secrets: ["Y"], retries: 0 }, label).value,
  ).toMatchObject({
    image: "node",
    resources: { cpus: 2, mem: 64 },
    env: { A: "a", B: "c" },
    secrets: ["Y"],
    retries: 0,
  });
});

test("a request's script replaces its label's steps", () => {
  const label = { steps: [{ run: "theirs" }] };
  expect(stepsOf(resolve({ run: "mine" }, label).value)).toEqual([{ name: "mine", run: "mine" }]);
  expect(stepsOf(resolve({}, label).value)).toEqual([{ name: "theirs", run: "theirs" }]);
});

const db = { name: "db", image: "postgres" };

test.each([
  [{}, /^run: is required/],
  [{ run: "a", steps: [{ run: "b" }] }, /^steps: cannot be combined with run/],
  [{ run: "a", docker: "dind" }, /^docker: "dind" needs an image/],
  [{ run: "a", services: [db] }, /^services: need an image/],
  [{ run: "a", env: { A: "1" }, secrets: ["A"] }, /^secrets\[0\]: A is also set in env/],
  [{ run: "a", image: "i", services: [db, db] }, /^services\[1\].name: is the same as in services\[0\]/],
  [{ run: "a", image: "i", services: [{ ...db, resources: { gpus: 1 } }] }, /^services\[0\].resources.gpus: /],
  [{ run: "a", image: "i", services: [{ ...db, resources: { cpus: 1 } }] }, /^resources.cpus: the services take 1 CPU/],
])("fields that contradict each other are refused (%#)", (request, message) => {
  expect(faults(resolve(request))).toEqual([expect.stringMatching(message)]);
});

test("a build that names an image never needs the process runtime", () => {
  expect(capabilitiesFor({})).toEqual(["process"]);
  expect(capabilitiesFor({ image: "node", docker: "none" })).toEqual(["docker"]);
  expect(capabilitiesFor({ image: "node", docker: "dind" })).toEqual(["docker", "dind"]);
});
