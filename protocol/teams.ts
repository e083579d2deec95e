import { z } from "zod";
import { Preset } from "./build-spec.ts";
import {
  list,
  number,
  object,
  oneOf,
  pattern,
  ReportedAmounts,
  ResourceAmounts,
  RoleName,
  Timestamp,
  Title,
  text,
} from "./fields.ts";
import { LIMITS } from "./limits.ts";
import { ANY_ROLE } from "./resources.ts";

/** Each amounts to trust on the build hosts. */
export const Permission = oneOf(["process", "shared", "dind"]);
export type Permission = z.output<typeof Permission>;

export const RoleSettings = object({
  weight: number(0.001, LIMITS.weight).default(1),
  limit: ResourceAmounts.nullish().describe("The most that it and all below it may hold at once"),
});
export type RoleSettings = z.output<typeof RoleSettings>;

export const Role = z.object({ name: z.string(), weight: z.number(), limit: ReportedAmounts.nullable() });
export type Role = z.output<typeof Role>;

export const TeamSettings = object({
  role: RoleName.default(ANY_ROLE),
  ...RoleSettings.shape,
  allow: list(Permission, 8).default([]),
});
export type TeamSettings = z.output<typeof TeamSettings>;

/** Another team's token sees only the name and the totals. */
export const Team = z.object({
  name: z.string(),
  role: z.string().optional(),
  weight: z.number().optional(),
  limit: ReportedAmounts.nullable().optional(),
  allow: z.array(Permission).optional(),
  queued: z.int(),
  running: z.int(),
  held: ReportedAmounts,
});
export type Team = z.output<typeof Team>;

export const Label = z.object({ name: z.string(), spec: Preset });
export type Label = z.output<typeof Label>;

export const TokenKind = z.enum(["admin", "viewer", "team"]);
export type TokenKind = z.output<typeof TokenKind>;

export const TeamTokenRequest = object({ name: Title.optional().describe("What it is for") });
export const TokenRequest = object({ kind: oneOf(["admin", "viewer"]), ...TeamTokenRequest.shape });

export const Token = z.object({
  id: z.string(),
  kind: TokenKind,
  team: z.string().nullable(),
  name: z.string().nullable(),
  createdAt: Timestamp,
});
export type Token = z.output<typeof Token>;

export const NewToken = Token.extend({ token: z.string().describe("Shown this once") });
export type NewToken = z.output<typeof NewToken>;

export const Identity = z.object({
  kind: TokenKind,
  team: z.string().nullable(),
  defaultTeam: z.string().nullable().describe("The team of a build that names none"),
});
export type Identity = z.output<typeof Identity>;

export const SecretValue = object({ value: text(LIMITS.valueLength) });

export const Secret = z.object({ key: z.string(), updatedAt: Timestamp });
export type Secret = z.output<typeof Secret>;

export const RegistryHost = pattern(
  /^[a-z0-9][a-z0-9.-]*(:\d{1,5})?$/,
  255,
  "a registry. Write its host in lower case, such as docker.io or registry.example.com:5000.",
);

export const RegistryCredentials = object({
  username: text(LIMITS.titleLength).min(1, "is empty."),
  password: text(LIMITS.valueLength).min(1, "is empty."),
});

export const Registry = z.object({ registry: z.string(), username: z.string(), updatedAt: Timestamp });
export type Registry = z.output<typeof Registry>;
