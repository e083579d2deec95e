import { InvalidArgumentError } from "commander";
import type { z } from "zod";
import { type Checked, check, describeFieldError, toFieldError } from "../../protocol/field-errors.ts";

/* Flags that are checked by the protocol's own parsers. Apart from parsers.ts, because these load zod. */

export function parsedBy<T>(parse: (text: string) => Checked<T>): (text: string) => T {
  return (text) => {
    const checked = parse(text);
    if (checked.ok) return checked.value;
    throw new InvalidArgumentError(checked.faults.map(toFieldError).map(describeFieldError).join("\n"));
  };
}

export const matching = <Schema extends z.ZodType>(schema: Schema) => parsedBy((text) => check(schema, text));
