/* The package's `evenkeel/client` entry point. Every name here is public. */

export type { Agent, AgentState, PullReport } from "../../protocol/agents.ts";
export type { AppRequestInput } from "../../protocol/app-spec.ts";
export type { App, AppState, AppTask } from "../../protocol/apps.ts";
export type { BuildRequestInput, BuildSpec } from "../../protocol/build-spec.ts";
export { type BuildState, type FailureReason, hasEnded, type WaitingReason } from "../../protocol/build-state.ts";
export type { Attempt, Build, BuildDetail, BuildPage, Step } from "../../protocol/builds.ts";
export type { FieldError } from "../../protocol/field-errors.ts";
export type { Framework, FrameworkPage, FrameworkTask, FrameworkTaskPage } from "../../protocol/frameworks.ts";
export type { Identity, Label, NewToken, Registry, Role, Secret, Team, Token } from "../../protocol/teams.ts";
export type { Answer } from "./answer.ts";
export { Client } from "./client.ts";
export { ApiError, ConnectionError, type ConnectionFault } from "./errors.ts";
export type { AppLogOptions, BuildFilter, CallOptions, LogOptions, SubmitOptions, TokenOwner } from "./options.ts";
export type { ApiRequest, ClientOptions } from "./transport.ts";
