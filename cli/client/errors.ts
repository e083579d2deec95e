import type { FieldError } from "../../protocol/field-errors.ts";
import type { ProblemDocument } from "../../protocol/problems.ts";

/** A master answered, and refused. */
export class ApiError extends Error {
  override readonly name = "ApiError";
  readonly status: number;
  /** Stable, such as `not_found`. It is `unexpected_answer` when what answered was not a master. */
  readonly code: string;
  /** For bad input, each bad field. */
  readonly errors: readonly FieldError[];
  readonly retryAfterMs: number | undefined;

  constructor(problem: Pick<ProblemDocument, "status" | "code" | "detail" | "errors">, retryAfterMs?: number) {
    super(problem.detail);
    this.status = problem.status;
    this.code = problem.code;
    this.errors = problem.errors ?? [];
    this.retryAfterMs = retryAfterMs;
  }
}

/** `unreached`: the request was never sent. `cut` and `silent`: it may have been carried out. */
export type ConnectionFault = "unreached" | "cut" | "silent";

/** No master answered, or the answer broke off. */
export class ConnectionError extends Error {
  override readonly name = "ConnectionError";
  readonly fault: ConnectionFault;

  constructor(message: string, fault: ConnectionFault, options?: ErrorOptions) {
    super(message, options);
    this.fault = fault;
  }
}
