import { z } from "zod";
import { Refusal } from "./refusal.ts";

/** To Go, the long s is an s and the Kelvin sign a k. */
const fold = (name: string) => name.toUpperCase().toLowerCase();

/**
 * An object as the engine reads it: names match in any case, and null is the same as absent. Clients do send both.
 * Fields that the shape does not name pass through.
 */
export function engineObject<Shape extends z.ZodRawShape>(shape: Shape) {
  const spellings = new Map(Object.keys(shape).map((name) => [fold(name), name]));
  const respell = (value: unknown) => {
    if (typeof value !== "object" || value === null || Array.isArray(value)) return value ?? {};
    const fields = Object.entries(value).filter(([, field]) => field !== null);
    return Object.fromEntries(fields.map(([name, field]) => [spellings.get(fold(name)) ?? name, field]));
  };
  return z.preprocess(respell, z.looseObject(shape).partial());
}

export const Strings = z.array(z.string());
export const StringMap = z.record(z.string(), z.string());

export function parseJson<Schema extends z.ZodType>(schema: Schema, text: string): z.output<Schema> {
  let value: unknown;
  try {
    value = JSON.parse(text || "{}");
  } catch (error) {
    throw new Refusal(400, `evenkeel: the request is not JSON: ${error instanceof Error ? error.message : error}`);
  }
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const faults = result.error.issues.slice(0, 3).map((issue) => `${issue.path.join(".")}: ${issue.message}`);
  throw new Refusal(400, `evenkeel: the request is malformed: ${faults.join("; ")}`);
}
