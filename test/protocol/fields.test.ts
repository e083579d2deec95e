import { expect, test } from "vitest";
import { check } from "../../protocol/field-errors.ts";
import {
  integer,
  map,
  Name,
  object,
  oneOf,
  ResourceAmounts,
  RoleName,
  Switch,
  seconds,
  Title,
  VariableName,
} from "../../protocol/fields.ts";
import { nearMiss } from "../../protocol/near-miss.ts";
import { toAmounts, toLimit, toScalars } from "../../protocol/resources.ts";
import { faults } from "./faults.ts";

test("numbers, switches and durations may come as text", () => {
  expect(["007", "7.0", "0.7E+01"].map((value) => integer(0, 10).parse(value))).toEqual([7, 7, 7]);
  expect(["yes", "No", "true", "off", true].map((value) => Switch.parse(value))).toEqual([
    true,
    false,
    true,
    false,
    true,
  ]);
  expect(["90", 90, "1m30s"].map((value) => seconds(0, 100).parse(value))).toEqual([90, 90, 90]);
});

test("a number that is out of range, fractional or empty is refused", () => {
  expect(faults(check(integer(0, 10), 11))).toEqual(["must be a whole number from 0 to 10."]);
  expect(faults(check(integer(0, 10), "1.5"))).toEqual(["must be a whole number from 0 to 10."]);
  expect(faults(check(integer(0, 10), ""))).toEqual(['"" is not a whole number.']);
});

test("each unknown field gets its own suggestion", () => {
  const schema = object({ image: Name.optional(), run: Name.optional() });
  expect(faults(check(schema, { imgae: "a", script: "b", colour: "c" }))).toEqual([
    'imgae: unknown field. Did you mean "image"?',
    'script: unknown field. Did you mean "run"?',
    "colour: unknown field. The fields are image, run.",
  ]);
});

test("a near miss is a slip, not another word", () => {
  expect(nearMiss("Timeuot", ["team", "timeout"])).toBe("timeout");
  expect(nearMiss("tag", ["team", "timeout"])).toBeUndefined();
});

test("a choice names its values, whatever it is given", () => {
  const choice = oneOf(["a", "b"]);
  const nested = JSON.parse("[".repeat(100_000) + "]".repeat(100_000));
  expect(faults(check(choice, "c"))).toEqual(['"c" is not one of a, b.']);
  expect(faults(check(choice, undefined))).toEqual(["is required: one of a, b."]);
  expect(faults(check(choice, nested))).toEqual(["a list is not one of a, b."]);
});

test("a map with too many entries is refused without a look at them", () => {
  const schema = map(VariableName, Name, 2);
  expect(faults(check(schema, { "-": 1, "--": 2, "---": 3 }))).toEqual([
    "has more than 2 entries, which is the limit.",
  ]);
  expect(faults(check(schema, "a=b"))).toEqual(["must be a map of names to values."]);
});

test.each([
  [Name, ["web", "Web-2.x_y"], ["", "..", ".a", "a/b", "a b", "a\n", "é", "x".repeat(64)]],
  [RoleName, ["*", "eng/web"], ["eng/", "/eng", "eng/*", "eng/../x", "a/".repeat(8).concat("a")]],
  [VariableName, ["_A1"], ["1A", "A=B", "constructor", "__proto__"]],
  [Title, ["naïve <b>"], ["", "a\nb", "\x1b[2J", "a\0"]],
])("names keep to their alphabets (%#)", (schema, good, bad) => {
  expect([...good, ...bad].filter((name) => check(schema, name).ok)).toEqual(good);
});

test("amounts take their units from the resource", () => {
  const amounts = ResourceAmounts.parse({ cpus: "500m", mem: "1.5G", disk: 100, gpus: "2" });
  expect(amounts).toEqual({ cpus: 0.5, mem: 1536, disk: 100, gpus: 2 });
  expect(toScalars(amounts)).toEqual({ cpus: 500, mem: 1536, disk: 100, gpus: 2000 });
  expect(toAmounts(toScalars(amounts))).toEqual(amounts);
});

test("a need of nothing is dropped, and a limit of nothing is kept", () => {
  expect(toScalars({ gpus: 0 })).toEqual({});
  expect(toLimit({ gpus: 0 })).toEqual({ gpus: 0 });
});

test.each([
  [{ memory: 1 }, 'memory: unknown resource. Did you mean "mem"?'],
  [{ CPUs: 1 }, 'CPUs: unknown resource. Did you mean "cpus"?'],
  [{ ports: 1 }, "ports: ports are ranges, not an amount."],
  [{ cpus: -1 }, "cpus: -1 is not an amount. Write a number such as 2 or 0.5."],
  [{ cpus: 0.0001 }, "cpus: 0.0001 is less than 0.001, the smallest amount."],
  [{ mem: "999T" }, 'mem: "999T" is more than 100000000, which is the limit.'],
])("the amounts %j are refused", (amounts, message) =>
  expect(faults(check(ResourceAmounts, amounts))).toEqual([message]),
);
