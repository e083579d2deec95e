import { describeFieldError, type FieldError } from "./field-errors.ts";

/** Every error the API can answer with. Codes are stable. A test keeps docs/api-reference.md in step. */
export const PROBLEMS = {
  invalid_request: { status: 400, title: "The request is not valid" },
  malformed_body: { status: 400, title: "The body cannot be read" },
  token_missing: { status: 401, title: "A token is needed" },
  token_invalid: { status: 401, title: "The token is not known" },
  agent_removed: { status: 401, title: "The agent was removed" },
  forbidden: { status: 403, title: "The token may not do this" },
  not_allowed: { status: 403, title: "The team lacks a permission" },
  not_found: { status: 404, title: "There is no such thing" },
  not_acceptable: { status: 406, title: "No acceptable content type is supported" },
  request_timeout: { status: 408, title: "The request took too long to arrive" },
  build_ended: { status: 409, title: "The build has ended" },
  build_active: { status: 409, title: "The build has not ended" },
  in_use: { status: 409, title: "It is still in use" },
  name_taken: { status: 409, title: "Another agent has this name" },
  log_expired: { status: 410, title: "The log has aged out" },
  body_too_large: { status: 413, title: "The body is too large" },
  unsupported_media_type: { status: 415, title: "The content type is not supported" },
  unknown_team: { status: 422, title: "There is no such team" },
  unknown_label: { status: 422, title: "There is no such label" },
  unknown_secret: { status: 422, title: "There is no such secret" },
  unknown_upload: { status: 422, title: "There is no such upload" },
  over_limit: { status: 422, title: "The build can never fit under its limit" },
  quota_exceeded: { status: 422, title: "There are as many of these as there may be" },
  idempotency_conflict: { status: 422, title: "The idempotency key was used for another build" },
  rate_limited: { status: 429, title: "Too many requests" },
  queue_full: { status: 429, title: "The team's queue is full" },
  too_many_open: { status: 429, title: "Too many requests are waiting on the farm" },
  uploads_full: { status: 429, title: "The team's uploads fill its quota" },
  headers_too_large: { status: 431, title: "The URL and headers are too large" },
  internal_error: { status: 500, title: "The master failed" },
  not_implemented: { status: 501, title: "The call is not supported" },
  unavailable: { status: 503, title: "The master cannot serve now" },
  storage_full: { status: 507, title: "The master's disk is full" },
} as const;

export type ProblemCode = keyof typeof PROBLEMS;

/** An RFC 9457 problem document. A client may meet codes that are newer than it is. */
export interface ProblemDocument {
  readonly type: string;
  readonly title: string;
  readonly status: number;
  readonly code: string;
  readonly detail: string;
  readonly errors?: readonly FieldError[];
}

interface Particulars {
  readonly errors?: readonly FieldError[];
  readonly retryAfterSeconds?: number;
  readonly cause?: unknown;
}

/** A refusal that the API passes on to its caller. The message says what happened and what to do. */
export class Problem extends Error {
  readonly code: ProblemCode;
  readonly errors: readonly FieldError[] | undefined;
  readonly retryAfterSeconds: number | undefined;

  constructor(code: ProblemCode, detail: string, particulars: Particulars = {}) {
    super(detail, { cause: particulars.cause });
    this.code = code;
    this.errors = particulars.errors;
    this.retryAfterSeconds = particulars.retryAfterSeconds;
  }

  static inFields(errors: readonly FieldError[], code: ProblemCode = "invalid_request"): Problem {
    return new Problem(code, errors.map(describeFieldError).join("\n"), { errors });
  }

  static inField(path: string, message: string, code: ProblemCode = "invalid_request"): Problem {
    return Problem.inFields([{ path, message }], code);
  }

  toDocument(): ProblemDocument {
    const { code, message: detail, errors } = this;
    return { type: `urn:evenkeel:problem:${code}`, ...PROBLEMS[code], code, detail, errors };
  }
}
