import { CommanderError } from "commander";
import { codeOf } from "../protocol/errors.ts";
import { SetupError } from "../protocol/options.ts";
import { ApiError, ConnectionError } from "./client/errors.ts";
import { note } from "./terminal/output.ts";

/** From sysexits.h, so that they stand apart from the small codes that builds exit with and `run` passes on. */
export const EXIT_CODES = {
  failed: 1,
  usage: 64,
  invalid: 65,
  notFound: 66,
  unreachable: 69,
  internal: 70,
  busy: 75,
  denied: 77,
  setup: 78,
} as const;

type Kind = keyof typeof EXIT_CODES;

/** Ends a command with a message that says what happened and what to do. */
export class Failure extends Error {
  readonly kind: Kind;

  constructor(kind: Kind, message: string, options?: ErrorOptions) {
    super(message, options);
    this.kind = kind;
  }
}

function kindOfRefusal({ status, code }: ApiError): Kind {
  if (code === "unexpected_answer" || status === 503) return "unreachable";
  if (status === 401 || status === 403) return "denied";
  if (status === 404 || status === 410) return "notFound";
  if (status === 409) return "failed";
  if (status === 429 || status === 507) return "busy";
  return status < 500 ? "invalid" : "internal";
}

function adviceOn({ fault, cause }: ConnectionError): string {
  if (/CERT|SIGNATURE/.test(String(codeOf(cause)))) return "If the farm has its own authority, name it with --ca FILE.";
  if (fault !== "unreached") return "The request may or may not have been carried out.";
  return 'Set EVENKEEL_URL or --url to a running master, or start one with "evenkeel dev".';
}

function explain(error: unknown): Failure {
  if (error instanceof Failure) return error;
  // Known by its name, because importing its class would load the YAML parser for every command.
  if (error instanceof Error && error.name === "DocumentError") return new Failure("invalid", error.message);
  if (error instanceof SetupError) return new Failure("setup", error.message);
  if (error instanceof ConnectionError) {
    return new Failure("unreachable", `cannot reach the master at ${error.message}.\n${adviceOn(error)}`);
  }
  if (error instanceof ApiError) {
    const advice = error.status === 401 ? "\nSet EVENKEEL_TOKEN to a token of this farm." : "";
    return new Failure(kindOfRefusal(error), error.message + advice);
  }
  if (error instanceof Error && "syscall" in error) return new Failure("failed", error.message);
  return new Failure("internal", (error instanceof Error && error.stack) || String(error));
}

/** Tells the user, and gives the exit code. */
export function reportFailure(error: unknown): number {
  // Commander has printed its own message, or the help that was asked for.
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : EXIT_CODES.usage;
  const { kind, message } = explain(error);
  note(message);
  return EXIT_CODES[kind];
}

/** As if ended by SIGPIPE, which Node ignores. */
export const BROKEN_PIPE_CODE = 128 + 13;

/** A reader such as `head` that has seen enough is no error, but there is nobody left to write for. */
export function leaveOnOutputError(error: Error): never {
  process.exit(codeOf(error) === "EPIPE" ? BROKEN_PIPE_CODE : reportFailure(error));
}
