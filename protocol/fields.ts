import { z } from "zod";
import { LIMITS } from "./limits.ts";
import { nearMiss } from "./near-miss.ts";
import { ANY_ROLE, isSize } from "./resources.ts";
import { formatDuration, MiB, parseBytes, parseDuration } from "./units.ts";

/*
 * The building blocks of every schema for what people write. Numbers and booleans are also accepted as text, because
 * files are read with every scalar as text (so that `1.10` and `no` stay what was typed), and so are query strings.
 * Each schema's output is also valid input.
 */

/** A list or a map is only named: writing one out could take any amount of room, or of stack. */
function quote(value: unknown): string {
  if (typeof value === "object" && value !== null) return Array.isArray(value) ? "a list" : "a map";
  return JSON.stringify(typeof value === "string" ? value.slice(0, 80) : value);
}

/** What other CI systems call our fields. */
const SYNONYMS = new Map([
  ["command", "run"],
  ["commands", "run"],
  ["script", "run"],
  ["environment", "env"],
  ["variables", "env"],
  ["branch", "ref"],
  ["url", "git"],
]);

/** An object that refuses unknown fields. The message has one line for each; `fieldErrors` pairs them up again. */
export function object<Shape extends z.ZodRawShape>(shape: Shape) {
  const known = Object.keys(shape);
  const explain = (key: string) => {
    const guess = nearMiss(SYNONYMS.get(key) ?? key, known);
    return guess ? `unknown field. Did you mean "${guess}"?` : `unknown field. The fields are ${known.join(", ")}.`;
  };
  return z.strictObject(shape, {
    error: (issue) =>
      issue.code === "unrecognized_keys" ? issue.keys.slice(0, 20).map(explain).join("\n") : undefined,
  });
}

export function list<Item extends z.ZodType>(item: Item, most: number) {
  return z.array(item).max(most, `has more than ${most} entries, which is the limit.`);
}

/** The entries are counted before any is checked, so that refusing a huge map costs little. */
export function map<Value extends z.ZodType>(key: z.ZodString, value: Value, most: number) {
  return z.preprocess(
    (entries: Record<string, z.input<Value>>, context) => {
      const count = typeof entries === "object" && entries !== null ? Object.keys(entries).length : 0;
      if (count > most) context.addIssue(`has more than ${most} entries, which is the limit.`);
      return entries;
    },
    z.record(key, value),
  );
}

export function oneOf<const Values extends readonly [string, ...string[]]>(values: Values) {
  const choice = `one of ${values.join(", ")}.`;
  return z.enum(values, {
    error: ({ input }) => (input === undefined ? `is required: ${choice}` : `${quote(input)} is not ${choice}`),
  });
}

/** Text that can be passed to a process and stored in either database. */
export function text(longest: number) {
  return z
    .string()
    .max(longest, { error: `is longer than ${longest} characters, which is the limit.`, abort: true })
    .refine((value) => !value.includes("\0"), "contains a NUL character.");
}

export function pattern(regex: RegExp, longest: number, what: string) {
  return text(longest).regex(regex, { error: (issue) => `${quote(issue.input)} is not ${what}` });
}

/** One line for people to read. */
export const Title = text(LIMITS.titleLength)
  .min(1, "is empty.")
  .refine((value) => !/\p{Cc}/u.test(value), "contains a line break or another control character.");

const NAME = "[A-Za-z0-9][A-Za-z0-9._-]*";

/** Of a team, label, agent or app: safe in a URL and as a file name. */
export const Name = pattern(
  new RegExp(`^${NAME}$`),
  LIMITS.nameLength,
  "a name. Use letters, digits, dots, dashes and underscores, starting with a letter or digit.",
);

export const RoleName = pattern(
  new RegExp(`^(\\${ANY_ROLE}|${NAME}(/${NAME}){0,${LIMITS.roleDepth - 1}})$`),
  255,
  `a role. Write *, or up to ${LIMITS.roleDepth} names joined by slashes, such as eng/web.`,
);

/** Names that become keys of plain objects must not be ones that every object has. */
const key = (schema: z.ZodString) => schema.refine((value) => !(value in Object.prototype), "is a reserved word.");

export const VariableName = key(
  pattern(/^[A-Za-z_][A-Za-z0-9_]*$/, 128, "a variable name. Use letters, digits and underscores, not a digit first."),
);

export const AttributeName = key(
  pattern(/^[A-Za-z0-9][A-Za-z0-9._/-]*$/, 128, "an attribute name. Use letters, digits and . _ / -"),
);

const MISSPELT_RESOURCES = new Map([
  ["cpu", "cpus"],
  ["cores", "cpus"],
  ["memory", "mem"],
  ["ram", "mem"],
]);

/** Any other name is a custom scalar, so a slip here would leave a build waiting for a resource that nobody has. */
function intendedResource(name: string): string {
  const lower = name.toLowerCase();
  return MISSPELT_RESOURCES.get(lower) ?? (lower === "cpus" || isSize(lower) ? lower : name);
}

export const ResourceName = key(
  pattern(/^[A-Za-z][A-Za-z0-9._-]*$/, LIMITS.nameLength, "a resource name. Use letters, digits and . _ -"),
)
  .refine((name) => name !== "ports", "ports are ranges, not an amount.")
  .refine((name) => intendedResource(name) === name, {
    error: (issue) => `unknown resource. Did you mean "${intendedResource(String(issue.input))}"?`,
  });

/** Text that may have been written without quotes. */
export function scalarText(longest: number) {
  return z
    .union([z.string(), z.number(), z.boolean()], "must be text, a number or a boolean.")
    .transform(String)
    .pipe(text(longest));
}

const NumberOrText = z.union([z.number(), z.string().max(64)], "must be a number.");

function parsed(parse: (text: string) => number | undefined, what: string) {
  return NumberOrText.transform((input, context) => {
    const value = parse(String(input));
    if (value !== undefined) return value;
    context.addIssue(`${quote(input)} is not ${what}`);
    return z.NEVER;
  });
}

const parseNumber = (input: string) =>
  /^[+-]?(\d+(\.\d+)?|\.\d+)(e[+-]?\d\d?)?$/i.test(input.trim()) ? Number(input) : undefined;

export function number(least: number, most: number) {
  const range = `must be from ${least} to ${most}.`;
  return parsed(parseNumber, "a number.").pipe(z.number().min(least, range).max(most, range));
}

export function integer(least: number, most: number) {
  const range = `must be a whole number from ${least} to ${most}.`;
  return parsed(parseNumber, "a whole number.").pipe(z.int(range).min(least, range).max(most, range));
}

export const Switch = z.union(
  [z.boolean(), z.stringbool({ truthy: ["true", "yes", "on", "1"], falsy: ["false", "no", "off", "0"] })],
  "must be true or false.",
);

/** A duration, as seconds. */
export function seconds(least: number, most: number) {
  const range = `must be from ${formatDuration(least * 1000)} to ${formatDuration(most * 1000)}.`;
  return parsed(parseDuration, "a duration. Write 90s, 15m, 1h30m, or a number of seconds.")
    .transform((ms) => ms / 1000)
    .pipe(z.number().min(least, range).max(most, range));
}

/** The amount, or what is wrong with it. */
export function parseAmount(resource: string, input: string | number): number | string {
  let amount: number | undefined;
  if (isSize(resource)) {
    const bytes = parseBytes(String(input));
    if (bytes === undefined) return `${quote(input)} is not a size. Write 2GiB, 512MiB, or a number of MiB.`;
    amount = Math.ceil(bytes / MiB);
  } else {
    const thousandths = /^(\d+)m$/.exec(String(input));
    amount = thousandths ? Number(thousandths[1]) / 1000 : parseNumber(String(input));
    if (amount === undefined || amount < 0) return `${quote(input)} is not an amount. Write a number such as 2 or 0.5.`;
    if (amount > 0 && amount < 0.001) return `${quote(input)} is less than 0.001, the smallest amount.`;
    amount = Math.round(amount * 1000) / 1000;
  }
  return amount <= LIMITS.amount ? amount : `${quote(input)} is more than ${LIMITS.amount}, which is the limit.`;
}

/** `{cpus: 2, mem: 2GiB, gpus: 1}`, as `Amounts`. */
export const ResourceAmounts = map(ResourceName, NumberOrText, LIMITS.resourceKinds)
  .transform((written, context) => {
    const amounts: Record<string, number> = {};
    for (const [resource, input] of Object.entries(written)) {
      const amount = parseAmount(resource, input);
      if (typeof amount === "number") amounts[resource] = amount;
      else context.addIssue({ code: "custom", path: [resource], message: amount });
    }
    return amounts;
  })
  .pipe(z.record(z.string(), z.number()));

/** Amounts as the API reports them. */
export const ReportedAmounts = z.record(z.string(), z.number()).describe("CPUs, MiB of mem and disk, and counts");

export const Timestamp = z.string().meta({ format: "date-time" });
