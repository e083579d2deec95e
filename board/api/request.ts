import { CSRF_HEADER } from "../../protocol/board.ts";
import type { FieldError } from "../../protocol/field-errors.ts";
import type { ProblemDocument } from "../../protocol/problems.ts";
import type { Session } from "../../protocol/sessions.ts";
import { Observable } from "../observable.ts";

/** Undefined until the master has said whether anyone is signed in. */
export const session = new Observable<Session | null | undefined>(undefined);

export class RequestError extends Error {
  /** 0 if no answer came. */
  readonly status: number;
  readonly fields: readonly FieldError[];

  constructor(status: number, message: string, fields: readonly FieldError[] = []) {
    super(message);
    this.status = status;
    this.fields = fields;
  }

  static from(thrown: unknown): RequestError {
    return thrown instanceof RequestError ? thrown : new RequestError(0, "The master cannot be reached.");
  }

  /** Whether asking again may help. */
  get passing(): boolean {
    return this.status === 0 || this.status === 429 || this.status >= 500;
  }
}

export interface RequestOptions {
  readonly method?: "GET" | "POST" | "DELETE";
  readonly body?: object;
  readonly headers?: Readonly<Record<string, string>>;
  readonly signal?: AbortSignal;
}

export async function send(path: string, { method = "GET", body, headers, signal }: RequestOptions): Promise<Response> {
  const sentAs = session.value;
  const response = await fetch(path, {
    method,
    signal,
    body: body && JSON.stringify(body),
    headers: {
      ...(body && { "content-type": "application/json" }),
      ...(sentAs && method !== "GET" && { [CSRF_HEADER]: sentAs.csrf }),
      ...headers,
    },
  });
  if (response.ok) return response;
  if (response.status === 401 && session.value === sentAs) session.set(null);
  // A proxy in front of the master answers with pages of its own.
  const problem: Partial<ProblemDocument> = await response.json().catch(() => ({}));
  throw new RequestError(response.status, problem.detail ?? `The master answered ${response.status}.`, problem.errors);
}

/** The master that serves the board also answers it, so its answers are taken to be of the types they share. */
export async function request<Answer>(path: string, options: RequestOptions = {}): Promise<Answer> {
  return (await send(path, options)).json();
}
