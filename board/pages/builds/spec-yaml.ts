const PLAIN = /^[A-Za-z_./][\w./@=+*-]*(?:(?::| +)[\w./@=+*&|$"'-]+)*$/;
const NOT_TEXT = /^(?:true|false|yes|no|on|off|null|\.\w+)$/i;
/** What a block scalar gives back unchanged: lines of printable text, the first not indented, no blank ones last. */
const BLOCK = /^\S(?:[^\p{C}]|[\t\n])*\S\n?$/u;

function scalar(value: unknown, indent: string): string {
  if (typeof value !== "string") return String(value);
  if (PLAIN.test(value) && !NOT_TEXT.test(value)) return value;
  if (!value.includes("\n") || !BLOCK.test(value)) return JSON.stringify(value);
  const lines = value.trimEnd().split("\n");
  return [value.endsWith("\n") ? "|" : "|-", ...lines.map((line) => `${indent}  ${line}`)].join("\n");
}

const isNested = (value: unknown): value is object => typeof value === "object" && value !== null;

function lines(node: object, indent: string): string[] {
  return Object.entries(node).flatMap(([key, value]) => {
    const lead = Array.isArray(node) ? `${indent}-` : `${indent}${scalar(key, indent)}:`;
    if (!isNested(value)) return `${lead} ${scalar(value, indent)}`;
    const [first, ...rest] = lines(value, `${indent}  `);
    if (first === undefined) return [];
    return Array.isArray(node) ? [`${lead} ${first.trimStart()}`, ...rest] : [lead, first, ...rest];
  });
}

/** What a build does comes before how it is scheduled, which is mostly defaults. */
const LEADING = ["team", "name", "label", "image", "source", "run", "steps", "env", "resources", "constraints"];

/** A spec as a build file, without its empty lists and maps. A YAML library would double the size of the app. */
export function specYaml(spec: object): string {
  const place = (field: string) => (LEADING.includes(field) ? LEADING.indexOf(field) : LEADING.length);
  return lines(Object.fromEntries(Object.entries(spec).sort(([a], [b]) => place(a) - place(b))), "").join("\n");
}
