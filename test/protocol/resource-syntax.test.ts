import fc from "fast-check";
import { expect, test } from "vitest";
import { parseAttributes, parseResources } from "../../protocol/resource-syntax.ts";
import { faults } from "./faults.ts";

test("resources fall into one pool for each role", () => {
  expect(parseResources("cpus:8;mem:16384;cpus(ci-masters):2;ports:[31000-32000]").value).toEqual([
    { role: "*", scalars: { cpus: 8000, mem: 16384 }, ports: [[31000, 32000]] },
    { role: "ci-masters", scalars: { cpus: 2000 }, ports: [] },
  ]);
});

test("spaces, units, single ports, nested roles and a last semicolon are all taken", () => {
  expect(parseResources(" mem(eng/web) : 2 GiB ; ports(eng/web):[9000 - 9001, 80]; gpus(*):0;").value).toEqual([
    {
      role: "eng/web",
      scalars: { mem: 2048 },
      ports: [
        [80, 80],
        [9000, 9001],
      ],
    },
    { role: "*", scalars: { gpus: 0 }, ports: [] },
  ]);
});

test.each([
  ["cpus=8", /^cpus=8: has no value/],
  ["cpus:8,mem:1024", /^cpus: "8,mem:1024" is not an amount/],
  ["cpu:8", /Did you mean "cpus"/],
  ["cpus:1;cpus(*):2", /is given twice/],
  ["cpus():1", /is not a role/],
  ["constructor:1", /reserved word/],
  ["ports:31000-32000", /^ports: must be ranges/],
  ["ports:[2-1]", /^ports: must be ranges/],
  ["ports:[1-65536]", /^ports: must be ranges/],
  ["ports:[1-10];ports(a):[10-20]", /port 10 is given twice/],
  ["a:1;".repeat(65), /more than 64 entries/],
  ["a".repeat(20_000), /is longer than/],
])("bad resources are refused (%#)", (text, message) => {
  expect(faults(parseResources(text))).toEqual([expect.stringMatching(message)]);
});

test("attribute values stay the text that was typed", () => {
  expect(parseAttributes("os:22.10; rack:007;gpu:no;at:10:30").value).toEqual({
    os: "22.10",
    rack: "007",
    gpu: "no",
    at: "10:30",
  });
});

test.each(["os", "os:", ":linux", "os:a;os:b", "o s:a", "os:\x1b[2J", "__proto__:a"])(
  "the attributes %j are refused",
  (text) => expect(faults(parseAttributes(text))).toHaveLength(1),
);

test("any text is refused with one fault, or gives whole amounts and real ports", () => {
  const part = fc.constantFrom(
    "cpus",
    "mem",
    "ports",
    "(a)",
    "(",
    ":",
    ";",
    "[",
    "]",
    "-",
    ",",
    "1",
    "0.5",
    "9",
    "G",
    " ",
  );
  const entry = fc.tuple(fc.constantFrom("cpus:", "mem(a):", "ports:[", ""), fc.string({ unit: part, maxLength: 4 }));
  fc.assert(
    fc.property(
      fc.oneof(
        fc.string({ unit: "binary" }),
        entry.map((parts) => parts.join("")),
      ),
      (text) => {
        for (const checked of [parseResources(text), parseAttributes(text)])
          expect(faults(checked)).toHaveLength(checked.ok ? 0 : 1);
        for (const { scalars, ports } of parseResources(text).value ?? []) {
          expect(Object.values(scalars).every((units) => Number.isSafeInteger(units) && units >= 0)).toBe(true);
          expect(ports.every(([first, last]) => first >= 1 && first <= last && last < 65_536)).toBe(true);
        }
      },
    ),
    { numRuns: 3000 },
  );
});
