import type { Fault } from "../../protocol/task.ts";

/** The source could not be put in the workspace. */
export class CheckoutError extends Error {
  readonly fault: Fault;

  constructor(fault: Fault, message: string) {
    super(message);
    this.fault = fault;
  }
}
