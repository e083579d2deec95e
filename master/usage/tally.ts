import { toTimestamp } from "../../protocol/units.ts";
import type { UsageRow } from "../../protocol/usage.ts";
import type { RollupRow } from "../store/tables.ts";

/** Waits are counted in buckets whose bounds grow by a tenth, so a percentile is within 5%. Stored rows depend on it. */
const GROWTH = 1.1;

const SUMS = ["cpuSeconds", "memGiBSeconds", "shareSeconds", "succeeded", "failed", "cancelled"] as const;

const rounded = (value: number) => Math.round(value * 1000) / 1000;

/** Usage in a form that adds up: tallies of minutes make an hour's, and tallies of teams the farm's. */
export class Tally {
  cpuSeconds = 0;
  memGiBSeconds = 0;
  /** The dominant share, times seconds. */
  shareSeconds = 0;
  succeeded = 0;
  failed = 0;
  cancelled = 0;
  readonly #waits = new Map<number, number>();

  addWait(milliseconds: number): void {
    this.#count(milliseconds < 1 ? 0 : 1 + Math.floor(Math.log(milliseconds) / Math.log(GROWTH)), 1);
  }

  add(other: Tally): void {
    for (const sum of SUMS) this[sum] += other[sum];
    for (const [bucket, waits] of other.#waits) this.#count(bucket, waits);
  }

  addStored(row: RollupRow): void {
    for (const sum of SUMS) this[sum] += row[sum];
    const buckets: [number, number][] = JSON.parse(row.waits);
    for (const [bucket, waits] of buckets) this.#count(bucket, waits);
  }

  toStored(key: Pick<RollupRow, "team" | "step" | "start">): RollupRow {
    const { cpuSeconds, memGiBSeconds, shareSeconds, succeeded, failed, cancelled } = this;
    const waits = JSON.stringify([...this.#waits]);
    return { cpuSeconds, memGiBSeconds, shareSeconds, succeeded, failed, cancelled, waits, ...key };
  }

  toUsage(team: string | null, start: number): UsageRow {
    const buckets = [...this.#waits].sort(([a], [b]) => a - b);
    const started = buckets.reduce((sum, [, waits]) => sum + waits, 0);
    const percentile = (percent: number) => {
      let seen = 0;
      for (const [bucket, waits] of buckets) {
        seen += waits;
        if (seen * 100 >= percent * started) return bucket === 0 ? 0 : rounded(GROWTH ** (bucket - 0.5) / 1000);
      }
      return null;
    };
    return {
      team,
      start: toTimestamp(start),
      cpuSeconds: rounded(this.cpuSeconds),
      memGiBSeconds: rounded(this.memGiBSeconds),
      succeeded: this.succeeded,
      failed: this.failed,
      cancelled: this.cancelled,
      started,
      waitP50Seconds: percentile(50),
      waitP95Seconds: percentile(95),
      waitP99Seconds: percentile(99),
    };
  }

  #count(bucket: number, waits: number): void {
    this.#waits.set(bucket, (this.#waits.get(bucket) ?? 0) + waits);
  }
}

export function tallyAt<Key>(tallies: Map<Key, Tally>, key: Key): Tally {
  const tally = tallies.get(key) ?? new Tally();
  tallies.set(key, tally);
  return tally;
}
