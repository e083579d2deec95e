import { useMemo } from "preact/hooks";
import type { ShareHistory, Usage, UsageRow } from "../../protocol/usage.ts";
import { formatPercent, formatWait } from "../format.ts";
import { Empty } from "../ui/page.tsx";
import { Chart, type Series } from "./chart.tsx";

/** Neighbours differ in lightness as well as hue, and each shows on both themes. */
const PALETTE = ["#2a8fb0", "#f0a73c", "#7a6bd6", "#62bd8a", "#dd6a70", "#8cc4ec", "#4468b8", "#d99ad0"] as const;
export const OTHERS_COLOUR = "#9aa5b1";

/** By name, not by size, so that a team keeps its colour when it overtakes another. */
export function teamColours(history: ShareHistory | undefined): Map<string, string> {
  const teams = history?.series.flatMap(({ team }) => team ?? []) ?? [];
  return new Map(teams.sort().map((team, index) => [team, PALETTE[index] ?? OTHERS_COLOUR]));
}

export function ShareChart({ history }: { history: ShareHistory }) {
  const data = useMemo(() => {
    const colours = teamColours(history);
    const series = history.series.map(({ team, shares }) => ({
      name: team ?? "Other teams",
      colour: colours.get(team ?? "") ?? OTHERS_COLOUR,
      values: shares,
    }));
    const place = ({ colour }: Series) => [...PALETTE, OTHERS_COLOUR].indexOf(colour);
    return { times: history.starts.map(Date.parse), series: series.sort((a, b) => place(a) - place(b)) };
  }, [history]);
  if (data.series.length === 0) return <Empty title="Nothing ran in this time" />;
  return (
    <Chart label="Each team's share over time" kind="areas" format={formatPercent} least={0.1} height={236} {...data} />
  );
}

const STEP_MS = { minute: 60_000, hour: 3_600_000, day: 86_400_000 };

type Figure = readonly [name: string, colour: string, read: (row: UsageRow) => number | null];

/** Usage by period leaves out the periods in which nothing happened; a chart needs them all. */
function useSeries(usage: Usage, figures: readonly Figure[]) {
  return useMemo(() => {
    const rows = new Map(usage.usage.map((row) => [Date.parse(row.start), row]));
    const times: number[] = [];
    for (let time = Date.parse(usage.from); time < Date.parse(usage.to); time += STEP_MS[usage.step]) times.push(time);
    const series = figures.map(([name, colour, read]) => ({
      name,
      colour,
      values: times.map((time) => {
        const row = rows.get(time);
        return row ? read(row) : null;
      }),
    }));
    return { times, series };
  }, [usage, figures]);
}

const isBlank = (series: readonly Series[]) => series.every(({ values }) => values.every((value) => !value));

const WAITS: Figure[] = [
  ["Median", PALETTE[0], (row) => row.waitP50Seconds],
  ["95th percentile", PALETTE[1], (row) => row.waitP95Seconds],
];
const WAIT_STEPS = [
  0.01, 0.05, 0.25, 0.5, 1, 2, 5, 10, 20, 60, 120, 300, 600, 1200, 3600, 10_800, 43_200, 86_400, 604_800,
];

export function WaitChart({ usage }: { usage: Usage }) {
  const data = useSeries(usage, WAITS);
  if (usage.usage.every((row) => row.started === 0)) return <Empty title="No build started in this time" />;
  return <Chart label="Wait over time" kind="lines" format={formatWait} steps={WAIT_STEPS} least={0.1} {...data} />;
}

const OUTCOMES: Figure[] = [
  ["Succeeded", "#62bd8a", (row) => row.succeeded],
  ["Failed", "#cf4a52", (row) => row.failed],
  ["Cancelled", OTHERS_COLOUR, (row) => row.cancelled],
];
const COUNT_STEPS = Array.from({ length: 9 }, (_, power) => [1, 2, 5].map((digit) => digit * 10 ** power)).flat();
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

export function OutcomeChart({ usage }: { usage: Usage }) {
  const data = useSeries(usage, OUTCOMES);
  if (isBlank(data.series)) return <Empty title="No build ended in this time" />;
  return <Chart label="Builds by outcome" kind="bars" format={compact.format} steps={COUNT_STEPS} {...data} />;
}

const CPU_HOURS: Figure[] = [["CPU-hours", PALETTE[0], (row) => row.cpuSeconds / 3600]];

export function CpuChart({ usage }: { usage: Usage }) {
  const data = useSeries(usage, CPU_HOURS);
  if (isBlank(data.series)) return <Empty title="Nothing ran in this time" />;
  return <Chart label="CPU-hours over time" kind="bars" format={compact.format} least={1} {...data} />;
}
