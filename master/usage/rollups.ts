import type { Kysely } from "kysely";
import { UsageStep } from "../../protocol/usage.ts";
import type { KeyOf, RollupRow, Tables } from "../store/tables.ts";
import { STEPS, startOf } from "./periods.ts";
import { Tally } from "./tally.ts";

const PRUNED_AT_ONCE = 512;

/** The teams' rows of the minute, hour and day that hold `time`, with their tallies added. */
export async function rolledUp(
  db: Kysely<Tables>,
  tallies: readonly (readonly [team: string, Tally])[],
  time: number,
): Promise<RollupRow[]> {
  const teams = tallies.map(([team]) => team);
  const rows: RollupRow[] = [];
  for (const step of UsageStep.options) {
    const start = startOf(time, step);
    const stored = await db
      .selectFrom("rollups")
      .selectAll()
      .where("step", "=", step)
      .where("start", "=", start)
      .where("team", "in", teams)
      .execute();
    for (const [team, tally] of tallies) {
      const sum = new Tally();
      const before = stored.find((row) => row.team === team);
      if (before) sum.addStored(before);
      sum.add(tally);
      rows.push(sum.toStored({ team, step, start }));
    }
  }
  return rows;
}

/** Some of the rows that are past their step's time. */
export async function expiredRollups(db: Kysely<Tables>, now: number): Promise<KeyOf<"rollups">[]> {
  const keys = db.selectFrom("rollups").select(["team", "step", "start"]).limit(PRUNED_AT_ONCE);
  const older = (step: UsageStep) =>
    keys.where("step", "=", step).where("start", "<", startOf(now - STEPS[step].keptMs, step));
  return [...(await older("minute").execute()), ...(await older("hour").execute())];
}
