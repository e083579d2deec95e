import { setImmediate as nextTurn } from "node:timers/promises";
import { Problem } from "../../protocol/problems.ts";
import { toTimestamp } from "../../protocol/units.ts";
import type { ShareHistory, ShareHistoryQuery, Usage, UsageQuery, UsageRow } from "../../protocol/usage.ts";
import type { Store } from "../store/store.ts";
import type { RollupRow } from "../store/tables.ts";
import type { Meter } from "./meter.ts";
import { type Periods, periodsOf, STEPS, WHOLE_FARM } from "./periods.ts";
import { type Tally, tallyAt } from "./tally.ts";

const MOST_USAGE_ROWS = 100_000;
const ROWS_PER_TURN = 1000;
const TEAMS_CHARTED = 8;
const RANKING_KEPT_MS = 60_000;

const covered = ({ step, from, to }: Periods) => ({ step, from: toTimestamp(from), to: toTimestamp(to) });

/** Answers questions about the past from the meter's rows alone. */
export class History {
  readonly #store: Store;
  readonly #meter: Meter;
  readonly #rankings = new Map<string, readonly string[]>();

  constructor(store: Store, meter: Meter) {
    this.#store = store;
    this.#meter = meter;
  }

  async usage({ team, by = "team,period", ...range }: UsageQuery): Promise<Usage> {
    const periods = periodsOf(range, Date.now());
    await this.#meter.catchUp();
    const [byTeam, byPeriod] = [by.includes("team"), by.includes("period")];
    const usage: UsageRow[] = [];
    const sums = new Map<string, Tally>();
    for await (const row of this.#rows(periods, team ?? (byTeam ? undefined : WHOLE_FARM))) {
      const tally = tallyAt(sums, row.team);
      tally.addStored(row);
      if (!byPeriod) continue;
      sums.clear();
      if (usage.push(tally.toUsage(row.team || null, row.start)) <= MOST_USAGE_ROWS) continue;
      const advice = "Ask for a shorter range, a longer step, or one team.";
      throw new Problem("invalid_request", `The answer would be over ${MOST_USAGE_ROWS} rows, the limit. ${advice}`);
    }
    for (const name of [...sums.keys()].sort()) usage.push(tallyAt(sums, name).toUsage(name || null, periods.from));
    return { ...covered(periods), usage };
  }

  async shares(range: ShareHistoryQuery): Promise<ShareHistory> {
    const periods = periodsOf(range, Date.now());
    await this.#meter.catchUp();
    const { ms } = STEPS[periods.step];
    const starts = Array.from({ length: (periods.to - periods.from) / ms }, (_, index) => periods.from + index * ms);

    const sharesOf = async (team: string) => {
      const rows = await this.#within(periods).select(["start", "shareSeconds"]).where("team", "=", team).execute();
      const seconds = new Map(rows.map(({ start, shareSeconds }) => [start, shareSeconds]));
      // The present period is averaged over the part of it that has been metered.
      return starts.map(
        (start) => (1000 * (seconds.get(start) ?? 0)) / Math.max(1, Math.min(ms, this.#meter.until - start)),
      );
    };
    const series: ShareHistory["series"] = [];
    const largest = await this.#largest(periods);
    for (const team of largest.slice(0, TEAMS_CHARTED)) series.push({ team, shares: await sharesOf(team) });
    if (largest.length > TEAMS_CHARTED) {
      const rest = (all: number, index: number) =>
        series.reduce((left, { shares }) => left - (shares[index] ?? 0), all);
      series.push({
        team: null,
        shares: (await sharesOf(WHOLE_FARM)).map((all, index) => Math.max(0, rest(all, index))),
      });
    }
    return { ...covered(periods), starts: starts.map(toTimestamp), series };
  }

  #within({ step, from, to }: Periods) {
    return this.#store.db
      .selectFrom("rollups")
      .where("step", "=", step)
      .where("start", ">=", from)
      .where("start", "<", to);
  }

  /** One team's rows, or every team's, by time and then team. Other work gets its turn between pages. */
  async *#rows(periods: Periods, team: string | undefined): AsyncGenerator<RollupRow> {
    for (let last: RollupRow | undefined; ; await nextTurn()) {
      const after = last;
      const page = await this.#within({ ...periods, from: after?.start ?? periods.from })
        .selectAll()
        .where("team", team === undefined ? "!=" : "=", team ?? WHOLE_FARM)
        .where((where) =>
          after ? where.or([where("start", ">", after.start), where("team", ">", after.team)]) : where.and([]),
        )
        .orderBy("start")
        .orderBy("team")
        .limit(ROWS_PER_TURN)
        .execute();
      yield* page;
      if (page.length < ROWS_PER_TURN) return;
      last = page.at(-1);
    }
  }

  /** One more than are charted, if there are so many. Ranking reads every row in the range, so then it is kept a while. */
  async #largest(periods: Periods): Promise<readonly string[]> {
    const key = JSON.stringify(periods);
    const kept = this.#rankings.get(key);
    if (kept) return kept;
    const rows = await this.#within(periods)
      .select("team")
      .where("team", "!=", WHOLE_FARM)
      .where("shareSeconds", ">", 0)
      .groupBy("team")
      .orderBy(({ fn }) => fn.sum("shareSeconds"), "desc")
      .limit(TEAMS_CHARTED + 1)
      .execute();
    const teams = rows.map(({ team }) => team);
    if (teams.length > TEAMS_CHARTED) {
      this.#rankings.set(key, teams);
      setTimeout(() => this.#rankings.delete(key), RANKING_KEPT_MS).unref();
    }
    return teams;
  }
}
