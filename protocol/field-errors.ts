import type { z } from "zod";

export interface FieldError {
  /** Such as `steps[2].run`; empty for the document as a whole. */
  readonly path: string;
  readonly message: string;
}

/** A `FieldError` whose path can still be followed into a file. */
export interface FieldFault {
  readonly keys: readonly PropertyKey[];
  readonly message: string;
}

const MOST_REPORTED = 20;

const KINDS: Record<string, string> = {
  string: "text",
  array: "a list",
  object: "a map of fields",
  record: "a map of names to values",
  int: "a whole number",
};

/** Plain words for the faults that no schema words for itself. */
const plainWords: z.core.$ZodErrorMap = (issue) => {
  if (issue.code !== "invalid_type") return undefined;
  return issue.input === undefined ? "is required." : `must be ${KINDS[issue.expected] ?? `a ${issue.expected}`}.`;
};

function faultsOf(issue: z.core.$ZodIssue): FieldFault[] {
  if (issue.code === "invalid_key") return [{ keys: issue.path, message: issue.issues[0]?.message ?? issue.message }];
  if (issue.code !== "unrecognized_keys") return [{ keys: issue.path, message: issue.message }];
  const lines = issue.message.split("\n");
  return issue.keys.map((key, i) => ({ keys: [...issue.path, key], message: lines[i] ?? "unknown field." }));
}

export type Checked<T> = { ok: true; value: T } | { ok: false; faults: FieldFault[] };

export function check<Schema extends z.ZodType>(schema: Schema, input: unknown): Checked<z.output<Schema>> {
  // Passing an error map slows every parse, so only a failure is parsed with one.
  const quick = schema.safeParse(input);
  const result = quick.success ? quick : schema.safeParse(input, { error: plainWords });
  if (result.success) return { ok: true, value: result.data };
  return { ok: false, faults: result.error.issues.slice(0, MOST_REPORTED).flatMap(faultsOf).slice(0, MOST_REPORTED) };
}

export function toFieldError({ keys, message }: FieldFault): FieldError {
  const parts = keys.map((key) => (typeof key === "number" ? `[${key}]` : `.${String(key).slice(0, 128)}`));
  return { path: parts.join("").replace(/^\./, ""), message };
}

export const describeFieldError = ({ path, message }: FieldError): string => (path ? `${path}: ${message}` : message);
