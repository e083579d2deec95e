import { describeFieldError, toFieldError } from "../../protocol/field-errors.ts";

/** The faults of a `Checked` as their user reads them; none if it passed. */
export const faults = (checked) => (checked.ok ? [] : checked.faults.map(toFieldError).map(describeFieldError));
