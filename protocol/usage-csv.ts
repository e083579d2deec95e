import type { UsageRow } from "./usage.ts";

const COLUMNS = [
  "team",
  "start",
  "cpuSeconds",
  "memGiBSeconds",
  "succeeded",
  "failed",
  "cancelled",
  "started",
  "waitP50Seconds",
  "waitP95Seconds",
  "waitP99Seconds",
] as const satisfies readonly (keyof UsageRow)[];

/** No cell needs quoting, nor can be taken for a formula: the only text is a team's `Name` and a timestamp. */
export function usageCsv(rows: readonly UsageRow[]): string {
  const lines = [COLUMNS, ...rows.map((row) => COLUMNS.map((column) => row[column] ?? ""))];
  return lines.map((cells) => `${cells.join(",")}\n`).join("");
}
