import { z } from "zod";
import { Constraints, ImageName, TaskResources } from "./build-spec.ts";
import {
  AttributeName,
  integer,
  list,
  map,
  Name,
  number,
  object,
  ResourceAmounts,
  RoleName,
  Switch,
  scalarText,
  seconds,
  text,
} from "./fields.ts";
import { LIMITS } from "./limits.ts";
import { ANY_ROLE } from "./resources.ts";
import { RoleSettings } from "./teams.ts";

/** These count what a workload expands to. */
export const WORKLOAD_LIMITS = { hosts: 20_000, teams: 5000, builds: 500_000, seconds: 366 * 86_400 } as const;

const Moment = seconds(0, WORKLOAD_LIMITS.seconds);

const Hosts = object({
  count: integer(1, WORKLOAD_LIMITS.hosts).default(1),
  resources: ResourceAmounts,
  reserved: map(RoleName, ResourceAmounts, 64).default({}).describe("By role, on top of resources"),
  attributes: map(AttributeName, scalarText(LIMITS.titleLength), 128).default({}),
  keeps: integer(0, 1000).default(20).describe("How many images and caches each holds; the least recently used go"),
});

const Stream = object({
  at: Moment.default(0).describe("When it begins"),
  every: seconds(0.001, WORKLOAD_LIMITS.seconds)
    .optional()
    .describe("The mean gap between bursts, which come at random; without it there is one burst"),
  until: Moment.optional().describe("When it ends; the workload's duration by default"),
  count: integer(1, WORKLOAD_LIMITS.builds).default(1).describe("Builds in a burst"),
  takes: seconds(0.001, LIMITS.timeoutSeconds).describe("The median running time"),
  spread: number(0, 3).default(0).describe("The standard deviation of the running time's logarithm"),
  resources: TaskResources.default({}),
  constraints: Constraints.default({}),
  priority: integer(-LIMITS.priority, LIMITS.priority).default(0),
  timeout: seconds(0.1, LIMITS.timeoutSeconds).default(3600),
  preemptible: Switch.default(false),
  image: ImageName.optional(),
  caches: list(Name, LIMITS.caches).default([]),
  coldStart: seconds(0, LIMITS.timeoutSeconds).default(0).describe("Added on a host that lacks the image or a cache"),
});
export type Stream = z.output<typeof Stream>;

const Teams = object({
  count: integer(1, WORKLOAD_LIMITS.teams).default(1).describe("This many teams alike, reported together"),
  role: RoleName.default(ANY_ROLE),
  ...RoleSettings.shape,
  builds: list(Stream, 10_000).min(1, "is empty."),
});

const total = (groups: Record<string, { count: number }>) =>
  Object.values(groups).reduce((sum, { count }) => sum + count, 0);

/** A farm and the builds that come to it, for `evenkeel simulate`. */
export const Workload = object({
  version: integer(1, 1).default(1),
  description: text(2000).optional(),
  seed: integer(0, 2 ** 32 - 1).default(1),
  duration: Moment.default(8 * 3600).describe("How long builds keep coming"),
  hosts: map(Name, Hosts, 1000),
  roles: map(RoleName, RoleSettings, 1000).default({}),
  teams: map(Name, Teams, WORKLOAD_LIMITS.teams),
}).check(
  z.superRefine(({ hosts, teams, duration }, context) => {
    const refuse = (path: (string | number)[], message: string) => context.addIssue({ code: "custom", path, message });
    let builds = 0;
    for (const [name, { count: teamCount, builds: streams }] of Object.entries(teams)) {
      for (const [i, { at, every, until = duration, count }] of streams.entries()) {
        if (every !== undefined && until <= at) refuse(["teams", name, "builds", i, "at"], "is not before its end.");
        builds += teamCount * count * (every === undefined ? 1 : Math.max(0, until - at) / every);
      }
    }
    const counts = { hosts: total(hosts), teams: total(teams), builds: Math.round(builds) };
    for (const what of ["hosts", "teams", "builds"] as const) {
      const path = [what === "hosts" ? "hosts" : "teams"];
      const most = WORKLOAD_LIMITS[what];
      if (counts[what] > most) refuse(path, `come to ${counts[what]} ${what}. The limit is ${most}.`);
      if (counts[what] === 0 && what !== "builds") refuse(path, "is empty.");
    }
  }),
);
export type Workload = z.output<typeof Workload>;
