import fc from "fast-check";
import { expect, test } from "vitest";
import { formatBytes, formatDuration, parseBytes, parseDuration } from "../../protocol/units.ts";

test.each(["2G", "2GB", "2Gi", "2 GiB", "2gib", "2048", "2048M", " 2048 MiB ", "2097152k", "2147483648B"])(
  "%j is two gibibytes",
  (text) => expect(parseBytes(text)).toBe(2 ** 31),
);

test.each(["", "G", "2 gigs", "-2G", "2,048", "1e3", "0x10", "2G 1M", "2iB"])("%j is not a size", (text) =>
  expect(parseBytes(text)).toBeUndefined(),
);

test.each([
  ["90", 90_000],
  ["0.5", 500],
  ["250ms", 250],
  ["1h30m", 5_400_000],
  ["1h 30m", 5_400_000],
  ["1.5 Hours", 5_400_000],
  ["2 days", 172_800_000],
  ["1w", 604_800_000],
])("%j lasts %d ms", (text, ms) => expect(parseDuration(text)).toBe(ms));

test.each(["", "h", "1h30", "1:30", "-5s", "3 months", "1y", "soon"])("%j is not a duration", (text) =>
  expect(parseDuration(text)).toBeUndefined(),
);

test("durations and sizes are shown in their largest units", () => {
  expect([450, 3200, 9990, 245_000, 7_800_000, 273_600_000].map(formatDuration)).toEqual([
    "450ms",
    "3.2s",
    "10s",
    "4m 5s",
    "2h 10m",
    "3d 4h",
  ]);
  expect([0, 1023, 1536, 2 ** 31].map(formatBytes)).toEqual(["0 B", "1023 B", "1.5 KiB", "2 GiB"]);
});

test("what is shown can be typed back in, and means nearly the same", () => {
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 2 ** 40 }), (value) => {
      expect(Math.abs(parseDuration(formatDuration(value)) / value - 1)).toBeLessThan(0.051);
      expect(Math.abs(parseBytes(formatBytes(value)) / value - 1)).toBeLessThan(0.051);
    }),
  );
});

test("any text is either refused or an amount that is not negative", () => {
  const text = fc.oneof(fc.string(), fc.string({ unit: fc.constantFrom(..."019. -eGmhsiB") }));
  fc.assert(
    fc.property(text, (input) => [parseBytes(input), parseDuration(input)].every((n) => n === undefined || n >= 0)),
    { numRuns: 2000 },
  );
});
