import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { stringify } from "yaml";
import { BuildRequest } from "../../protocol/build-spec.ts";
import { DocumentError, parseDocument, readDocument } from "../../protocol/document.ts";
import { FarmFile } from "../../protocol/farm-file.ts";

const spec = (text: string | Buffer) => parseDocument(BuildRequest, Buffer.from(text), "build.yaml");

describe("a file gives the same spec", () => {
  const TEXT = "name: naïve 😀 # a comment\nrun: |\n  make\n  make check\nresources:\n  mem: 2 GiB\n";
  const utf16be = (text) => Buffer.from(text, "utf16le").swap16();
  const utf32le = (text) => Buffer.from(Uint32Array.from([...text], (character) => character.codePointAt(0)).buffer);
  const crlf = TEXT.replaceAll("\n", "\r\n");

  test.each(
    Object.entries({
      "as it is": TEXT,
      "with a byte-order mark": `\ufeff${TEXT}`,
      "with CRLF": crlf,
      "with CR": TEXT.replaceAll("\n", "\r"),
      "in UTF-16LE with CRLF": Buffer.from(`\ufeff${crlf}`, "utf16le"),
      "in UTF-16LE with no mark": Buffer.from(TEXT, "utf16le"),
      "in UTF-16BE": utf16be(`\ufeff${TEXT}`),
      "in UTF-16BE with no mark": utf16be(TEXT),
      "in UTF-32LE": utf32le(`\ufeff${TEXT}`),
      "in UTF-32BE with no mark": utf32le(TEXT).swap32(),
      "between document markers": `%YAML 1.1\n---\n${TEXT}---\n`,
      "with emptied lists and maps": `${TEXT}env:\n  # A: b\nsecrets: ~\n`,
      "as JSON with tabs":
        '{\n\t"$schema":"x",\n\t"name":"na\\u00efve \\ud83d\\ude00","run":"make\\r\\nmake check\\n","resources":{"mem":2048}}',
    }),
  )("%s", (_how, file) => {
    expect(spec(file)).toEqual({ name: "naïve 😀", run: "make\nmake check\n", resources: { mem: 2048 } });
  });
});

test.each(["1.10", "no", "007", "0x1F", "1e3", "null", "~", "12:30", "2024-01-02", "True", "12345678901234567890"])(
  "a value typed as %s stays that text",
  (value) => {
    const file = `env:\n  A: ${value}\nconstraints:\n  one: ${value}\n  any: [${value}]\n`;
    expect(spec(file)).toEqual({ env: { A: value }, constraints: { one: value, any: [value] } });
  },
);

test("so does a number in JSON, and a script that is a bare word", () => {
  expect(spec('{"env": {"A": 1.10}, "run": true}')).toEqual({ env: { A: "1.10" }, run: "true" });
});

test("anchors and merges are written out, and a map's own fields win wherever the merge stands", () => {
  const file = `
x-base: &base {A: base, B: base, C: base}
.other: &other {B: other, D: &word 1.10}
env:
  A: own
  <<: [*other, *base]
name: *word`;
  expect(spec(file)).toEqual({ env: { A: "own", B: "other", C: "base", D: "1.10" }, name: "1.10" });
});

test("an alias means the anchor that stood before it, even when the name is used again", () => {
  const { value } = readDocument(Buffer.from("a: &x one\nb: &y [*x]\nc: &x two\nd: *y\ne: *x"), "f");
  expect(value).toMatchObject({ d: ["one"], e: "two" });
});

test("a team with no settings takes the defaults", () => {
  expect(parseDocument(FarmFile, Buffer.from("roles:\nteams:\n  007:\n  web: {limit: null}"), "f")).toEqual({
    teams: { "007": { role: "*", weight: 1, allow: [] }, web: { role: "*", weight: 1, allow: [] } },
  });
});

test.each([
  [
    "run: a\n\nresources:\n  mem: 2 gigs",
    '4: resources.mem: "2 gigs" is not a size. Write 2GiB, 512MiB, or a number of MiB.',
  ],
  ["run: a\r\nimgae: b", '2: imgae: unknown field. Did you mean "image"?'],
  ["steps:\n  - run: a\n  - name: b", "3: steps[1].run: is required."],
  ["run: a\nrun: b", "2: run: is given twice."],
  ["run: a\nimage:", "2: image: has no value."],
  ["run: a\nenv: {A: x,y}", "2: env.y: has no value."],
  ["name: a\nrun: echo a: b", '2: has a second ": ".'],
  ["env:\n\tA: b", "2: is indented with a tab."],
  ["env:\n\u00a0\u00a0A: b", "2: is indented with a special space."],
  ["artifacts:\n  - *.xml", "2: artifacts[0]: *.xml refers to no anchor above it."],
  ["run: a\nname: !important", '2: name: begins with "!"'],
  ["run: a\nenv:\n  A: {{ value }}", "3: env.A: has a list or a map where a name should be."],
  ["run: a\n---\nrun: b", "3: begins a second document."],
  ["env:\n  <<: text", "2: env: << can merge only maps."],
  ["env:\n  __proto__: a", "2: env: __proto__ is a reserved word."],
  ['run: "a', "1: Missing closing"],
  ["name: a\nimage:\u00a0node\nrun: b", '2: is not "name: value"'],
  ["# nothing\n", "1: is empty."],
  [
    Buffer.from("run: a\nname: caf\xe9\n", "latin1"),
    "2: has a character that is not valid UTF-8. Save the file as UTF-8.",
  ],
  ["run: a\n\0", "2: has a NUL character"],
])("what is wrong or ambiguous is refused with its line (%#)", (file, message) => {
  expect(() => spec(file)).toThrow(`build.yaml:${message}`);
});

const doubling = (first: string, next: (alias: string) => string) =>
  [`a0: &a0 ${first}`, ...Array.from({ length: 25 }, (_, i) => `a${i + 1}: &a${i + 1} ${next(`*a${i}`)}`)].join("\n");

test.each([
  ["an alias bomb", doubling("[x]", (alias) => `[${alias}, ${alias}, ${alias}]`), /when its aliases are written out/],
  [
    "a merge bomb",
    doubling("{x: y}", (alias) => `{<<: [${alias}, ${alias}, ${alias}]}`),
    /when its aliases are written out/,
  ],
  [
    "one long text, often",
    `a: &a ${"x".repeat(500_000)}\nb: [${"*a,".repeat(100)}]`,
    /when its aliases are written out/,
  ],
  ["an alias of itself", "a: &a [*a]", /nested more than 32/],
  ["a merge of itself", "a: &a {<<: *a}", /nested more than 32/],
  ["deep brackets", "[".repeat(1_000_000), /nested more than 32/],
  ["deep dashes", "- ".repeat(500_000), /nested more than 32/],
  ["a very long list", `[${"a,".repeat(400_000)}]`, /words and marks/],
  ["a fault in every character", `a: "${"\\q".repeat(500_000)}"`, /Invalid escape/],
  ["a file over the limit", "#".repeat(2 ** 20 + 1), /larger than 1 MiB/],
])("%s is refused", (_what, file, message) => expect(() => spec(file)).toThrow(message));

test("any text survives being written as YAML or JSON", () => {
  const text = fc.string({
    unit: fc.oneof(fc.constantFrom(..." \n:#-'\"01.~"), fc.string({ unit: "grapheme", maxLength: 1 })),
  });
  fc.assert(
    fc.property(text, fc.constantFrom(stringify, JSON.stringify), (value, write) => {
      fc.pre(value.trim() !== "");
      expect(spec(write({ env: { A: value } })).env.A).toBe(value);
    }),
    { numRuns: 300, seed: 1 },
  );
});

test("any bytes at all give a spec, or a refusal with a file and line", () => {
  const part = fc.constantFrom(
    ..."[]{},:-?&*!|>#'\"%\n\t ",
    "run: ",
    "env:\n ",
    "<<: ",
    "&a ",
    "*a",
    "---\n",
    "a",
    "- ",
    "? ",
    "!!str ",
  );
  const files = fc.oneof(fc.uint8Array(), fc.string({ unit: part, maxLength: 14 }));
  fc.assert(
    fc.property(files, (file) => {
      try {
        spec(file);
      } catch (error) {
        expect(error).toBeInstanceOf(DocumentError);
        expect(error.message).toMatch(/^build\.yaml:\d+: ./);
      }
    }),
    { numRuns: 10_000 },
  );
});
