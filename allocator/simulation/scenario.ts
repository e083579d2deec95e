import { ANY_ROLE, type Scalars } from "../../protocol/resources.ts";
import { meets } from "../host-group.ts";
import { carve, mayUse } from "../pools.ts";
import type { AgentSettings, AllocatorOptions, AttributeValues, RoleSettings, TeamSettings } from "../vocabulary.ts";

export interface ScenarioHost extends AgentSettings {
  /** The name it shares with the hosts like it. */
  readonly group: string;
  /** How many warm keys it holds. */
  readonly keeps: number;
}

export interface ScenarioTeam extends TeamSettings {
  /** The name it is reported under. */
  readonly group: string;
}

/** What many builds have in common. Sharing one object between them saves work. */
export interface BuildKind {
  readonly team: string;
  readonly scalars: Scalars;
  readonly constraints: AttributeValues;
  readonly capabilities: readonly string[];
  readonly priority: number;
  readonly timeoutMs: number;
  readonly preemptible: boolean;
  readonly warm: readonly string[];
  readonly coldStartMs: number;
}

export interface ScenarioBuild {
  readonly kind: BuildKind;
  readonly submittedAt: number;
  readonly takesMs: number;
}

/** A farm and its builds, with nothing left to chance. */
export interface Scenario {
  readonly hosts: readonly ScenarioHost[];
  readonly roles: readonly RoleSettings[];
  readonly teams: readonly ScenarioTeam[];
  /** In the order of submission. */
  readonly builds: readonly ScenarioBuild[];
  readonly options: Partial<AllocatorOptions>;
  readonly preferWarm: boolean;
}

/** Whether the host, when empty, would take the build from a team in this role. */
export function couldRun(host: AgentSettings, kind: BuildKind, role = ANY_ROLE): boolean {
  const usable = host.pools.filter((pool) => mayUse(role, pool.role));
  return meets(host, kind.constraints, kind.capabilities) && carve(usable, kind.scalars) !== undefined;
}

/** One host of each group. */
export const hostTypes = ({ hosts }: Scenario): ScenarioHost[] => [
  ...new Map(hosts.map((host) => [host.group, host])).values(),
];

/** Something that was asked for cannot be simulated. The message is for the user. */
export class ScenarioError extends Error {}
