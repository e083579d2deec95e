import { z } from "zod";
import { AppRequest, resolveApp } from "./app-spec.ts";
import { Preset } from "./build-spec.ts";
import { map, Name, object, RoleName } from "./fields.ts";
import { RoleSettings, TeamSettings } from "./teams.ts";

const MOST_ENTRIES = 5000;

const DeclaredApp = AppRequest.extend({ team: Name }).transform((request, context) => {
  const resolved = resolveApp(request, request.team);
  if (resolved.ok) return resolved.value;
  for (const { keys, message } of resolved.faults) context.addIssue({ code: "custom", path: [...keys], message });
  return z.NEVER;
});

/** What `evenkeel apply` reads. Each entry is the body of its PUT route, so a setting that is left out is the default. */
export const FarmFile = object({
  roles: map(RoleName, RoleSettings, MOST_ENTRIES).optional().describe("Nodes of the fairness tree, such as eng/web"),
  teams: map(Name, TeamSettings, MOST_ENTRIES).optional(),
  labels: map(Name, Preset, MOST_ENTRIES).optional().describe("Named presets for build specs"),
  apps: map(Name, DeclaredApp, MOST_ENTRIES).optional().describe("Services that the farm keeps running"),
});
export type FarmFile = z.output<typeof FarmFile>;
