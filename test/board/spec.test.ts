import fc from "fast-check";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { specYaml } from "../../board/pages/builds/spec-yaml.ts";
import { requestOf, withoutRow } from "../../board/pages/submit/draft.ts";
import { BuildRequest } from "../../protocol/build-spec.ts";

test("the spec that a build's page shows reads back as the same spec", () => {
  const pieces = ["a", "no", "1.10", " ", "\n", ":", "#", "-", '"', "'", "\t", "é", "*", "|", "~", ".", "\\"];
  const text = fc.array(fc.constantFrom(...pieces), { maxLength: 8 }).map((parts) => parts.join(""));
  fc.assert(
    fc.property(text, text, text, (name, run, value) => {
      const spec = { name, steps: [{ run, name }], env: { A: value }, constraints: { os: [value] }, retries: 2 };
      expect(parse(`${specYaml(spec)}\n`)).toEqual(spec);
    }),
    { numRuns: 1000 },
  );
});

test("the form makes a request of what was typed, and leaves out what was not", () => {
  const draft = {
    team: "web",
    name: " ",
    "steps[0].run": "make",
    "resources.mem": "2 GiB",
    resources: "gpus=1",
    constraints: "os=linux\n\narch = amd64, arm64",
    env: "URL=a=b\nV=1.10",
    caches: "npm=.npm",
    preemptible: "yes",
    "source.git": "https://example.com/a.git",
    "services[0].name": "db",
    "services[0].image": "postgres:17",
  };
  const { body, errors } = requestOf(draft, { steps: 1, services: 1 });
  expect(errors).toEqual([]);
  expect(BuildRequest.parse(JSON.parse(JSON.stringify(body)))).toEqual({
    team: "web",
    run: "make",
    resources: { mem: 2048, gpus: 1 },
    constraints: { os: "linux", arch: ["amd64", "arm64"] },
    env: { URL: "a=b", V: "1.10" },
    caches: [{ key: "npm", path: ".npm" }],
    preemptible: true,
    source: { git: "https://example.com/a.git" },
    services: [{ name: "db", image: "postgres:17" }],
  });
});

test("a line with no value is an error of its field, and is not dropped", () => {
  expect(requestOf({ env: "DEBUG" }, { steps: 1, services: 0 }).errors).toMatchObject([{ path: "env" }]);
});

test("removing a step moves the later ones up", () => {
  const draft = { name: "n", "steps[0].run": "a", "steps[1].run": "b", "steps[2].run": "c", "services[2].name": "s" };
  expect(withoutRow(draft, "steps", 1)).toEqual({
    name: "n",
    "steps[0].run": "a",
    "steps[1].run": "c",
    "services[2].name": "s",
  });
});
