import { Problem } from "../../protocol/problems.ts";
import { formatDuration } from "../../protocol/units.ts";
import { parseMoment, type ShareHistoryQuery, UsageStep } from "../../protocol/usage.ts";

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;

/** `usualMs` is the range that a step is chosen for, and has when none is named. */
export const STEPS: Record<UsageStep, { ms: number; keptMs: number; usualMs: number }> = {
  minute: { ms: MINUTE, keptMs: 2 * DAY, usualMs: 3 * HOUR },
  hour: { ms: HOUR, keptMs: 100 * DAY, usualMs: 7 * DAY },
  day: { ms: DAY, keptMs: Infinity, usualMs: 30 * DAY },
};

const MOST_PERIODS = 4000;

/** The team of the rows that sum up the whole farm. No team's name is empty. */
export const WHOLE_FARM = "";

export const startOf = (time: number, step: UsageStep): number => time - (time % STEPS[step].ms);

export interface Periods {
  readonly step: UsageStep;
  readonly from: number;
  /** Not included. */
  readonly to: number;
}

/** The whole periods that cover what a query asks for, up to the present one. */
export function periodsOf(query: ShareHistoryQuery, now: number): Periods {
  const moment = (text: string | undefined) => (text === undefined ? undefined : parseMoment(text, now));
  const to = Math.min(now, moment(query.to) ?? now);
  const from = Math.max(0, moment(query.from) ?? to - STEPS[query.step ?? "day"].usualMs);
  if (from >= to) throw Problem.inField("from", "must be in the past, and before `to`.");

  const isKept = (step: UsageStep) => now - from <= STEPS[step].keptMs;
  const step =
    query.step ?? UsageStep.options.find((step) => isKept(step) && to - from <= STEPS[step].usualMs) ?? "day";
  const { ms, keptMs } = STEPS[step];
  if (!isKept(step)) {
    throw Problem.inField("from", `usage by ${step} is kept for ${formatDuration(keptMs)}. Ask for a longer step.`);
  }
  const periods = { step, from: startOf(from, step), to: startOf(to - 1, step) + ms };
  if (periods.to - periods.from > MOST_PERIODS * ms) {
    throw Problem.inField("from", `the range is over ${MOST_PERIODS} ${step}s, which is the limit.`);
  }
  return periods;
}
