import { z } from "zod";
import { Name, object, oneOf, Timestamp, text } from "./fields.ts";
import { parseDuration } from "./units.ts";

export const UsageStep = oneOf(["minute", "hour", "day"]);
export type UsageStep = z.output<typeof UsageStep>;

export const UsageGrouping = oneOf(["team,period", "team", "period", "total"]);
export type UsageGrouping = z.output<typeof UsageGrouping>;

const ISO_MOMENT = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(Z|[+-]\d\d:\d\d)?)?$/;

/** Milliseconds since 1970 of a date, a time (UTC unless it says otherwise), or a duration before `now`. */
export function parseMoment(input: string, now: number): number | undefined {
  const [, date, time = "00:00", zone = "Z"] = ISO_MOMENT.exec(input) ?? [];
  if (date === undefined) {
    const ago = /[a-z]/i.test(input) ? parseDuration(input) : undefined;
    return ago === undefined ? undefined : Math.max(0, now - ago);
  }
  const moment = Date.parse(`${date}T${time}${zone}`);
  // Date.parse rolls 30 February over into March.
  return Number.isNaN(moment) || !new Date(date).toISOString().startsWith(date) ? undefined : moment;
}

const Moment = text(64).refine((input) => parseMoment(input, 0) !== undefined, {
  error: (issue) =>
    `${JSON.stringify(issue.input)} is not a time. Write 2030-01-31, 2030-01-31T12:00Z, or a time ago such as 7d.`,
});

const range = {
  from: Moment.optional().describe("A date, a time, or a time ago such as 7d; 30d by default"),
  to: Moment.optional().describe("Not included; now by default"),
  step: UsageStep.optional().describe("The length of a period; by default it follows from the range"),
};

export const UsageQuery = object({
  ...range,
  team: Name.optional(),
  by: UsageGrouping.optional().describe("What a row stands for; team,period by default"),
  format: oneOf(["json", "csv"]).optional(),
});
export type UsageQuery = z.output<typeof UsageQuery>;

export const ShareHistoryQuery = object(range);
export type ShareHistoryQuery = z.output<typeof ShareHistoryQuery>;

const wait = z.number().nullable();

export const UsageRow = z.object({
  team: z.string().nullable().describe("Null for the sum over all teams"),
  start: Timestamp,
  cpuSeconds: z.number().describe("CPUs held, times seconds"),
  memGiBSeconds: z.number().describe("GiB of memory held, times seconds"),
  succeeded: z.int(),
  failed: z.int(),
  cancelled: z.int(),
  started: z.int().describe("Builds that first started, whose waits the percentiles are of"),
  waitP50Seconds: wait,
  waitP95Seconds: wait,
  waitP99Seconds: wait,
});
export type UsageRow = z.output<typeof UsageRow>;

const covered = { step: UsageStep, from: Timestamp, to: Timestamp };

/** The range is widened to whole periods, in UTC. A period in which nothing happened has no row. */
export const Usage = z.object({ ...covered, usage: z.array(UsageRow) });
export type Usage = z.output<typeof Usage>;

export const ShareHistory = z.object({
  ...covered,
  starts: z.array(Timestamp),
  series: z
    .array(z.object({ team: z.string().nullable(), shares: z.array(z.number()) }))
    .describe("The mean dominant share in each period: of the largest teams, then of all others as the team null"),
});
export type ShareHistory = z.output<typeof ShareHistory>;
