import type { BuildState } from "../../protocol/build-state.ts";

/* What the client's methods take, besides the bodies that the protocol defines. */

export interface CallOptions {
  readonly signal?: AbortSignal;
}

export interface SubmitOptions extends CallOptions {
  /** Another call with the same key gives the same build. Random by default. */
  readonly idempotencyKey?: string;
}

export interface BuildFilter {
  readonly team?: string;
  readonly state?: BuildState;
  /** A part of the name. */
  readonly name?: string;
  readonly limit?: number;
  readonly cursor?: string;
}

export interface LogOptions extends CallOptions {
  /** The latest by default. */
  readonly attempt?: number;
  readonly offset?: number;
  /** Start this many bytes before the end. */
  readonly tail?: number;
  /** Wait for the attempt to start, and go on until it has ended. */
  readonly follow?: boolean;
}

export interface AppLogOptions extends Omit<LogOptions, "attempt"> {
  /** Whose newest task; 0 by default. */
  readonly instance?: number;
  readonly task?: string;
}

export type TokenOwner = { readonly team: string } | { readonly kind: "admin" | "viewer" };
