import fc from "fast-check";

/** What databases, headers and file names object to. */
export const awkwardText = fc.oneof(
  {
    weight: 4,
    arbitrary: fc.constantFrom("\0", "\ud800", "\udc00x", "😀", "\r\n", "", "..", "%", "__proto__", "constructor"),
  },
  fc.constantFrom("1e400", "-1", "0", "1.0005", "9007199254740993", "+275761-01-01", "0000-01-01T00:00:00Z"),
  fc.string({ unit: "binary", maxLength: 20 }),
  fc.constantFrom(255, 1024, 5000).map((length) => "語".repeat(length)),
);

const awkwardNumber = fc.constantFrom(
  0,
  -1,
  0.0001,
  1.0005,
  2 ** 31,
  2 ** 53 - 1,
  8e15,
  2 ** 63,
  1e308,
  -1e308,
  5e-324,
);

export const noise = fc.oneof(awkwardText, awkwardNumber, fc.jsonValue({ maxDepth: 2 }));

/** Every value one change away from `valid`, each as an arbitrary. Most keep their type, and so get past the schema. */
function changesTo(valid): fc.Arbitrary<unknown>[] {
  if (typeof valid === "string") return [awkwardText.map((text) => valid + text), awkwardText, noise];
  if (typeof valid === "number") return [awkwardNumber, awkwardNumber.map((more) => valid + more), noise];
  if (typeof valid !== "object" || valid === null) return [noise];
  if (Array.isArray(valid)) {
    const within = valid.flatMap((item, i) => changesTo(item).map((change) => change.map((to) => valid.with(i, to))));
    return [...within, fc.oneof(noise, fc.constantFrom([], [...valid, ...valid]))];
  }
  const within = Object.entries(valid).flatMap(([key, value]) => [
    ...changesTo(value).map((change) => change.map((to) => ({ ...valid, [key]: to }))),
    fc.option(awkwardText).map((name) => ({ ...valid, [key]: undefined, ...(name === null ? {} : { [name]: value }) })),
  ]);
  return [...within, noise];
}

/** `valid` with one of its parts, at any depth, replaced, lengthened, renamed or left out. */
export const mutationsOf = (valid: unknown) => fc.noBias(fc.oneof(...changesTo(valid)));

/** The mutations that a database is likeliest to refuse, of every part of `valid`. Chance alone would miss most. */
export function sharpestOf(valid): unknown[] {
  if (typeof valid === "string") return [`${valid}\0`, `${valid}\ud800`];
  if (typeof valid === "number") return [valid + 0.0005, 2 ** 31, 2 ** 63];
  if (typeof valid !== "object" || valid === null) return [];
  if (Array.isArray(valid)) return valid.flatMap((item, i) => sharpestOf(item).map((to) => valid.with(i, to)));
  return Object.entries(valid).flatMap(([key, value]) => sharpestOf(value).map((to) => ({ ...valid, [key]: to })));
}
