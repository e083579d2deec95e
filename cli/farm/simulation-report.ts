import type { Outcome, Waits } from "../../allocator/index.ts";
import { formatDuration } from "../../protocol/units.ts";
import { table } from "../terminal/table.ts";

export interface Run extends Outcome {
  readonly name: string;
}

const CHART_WIDTH = 48;
const TEAMS_CHARTED = 12;
const LEVELS = " ▁▂▃▄▅▆▇█";

const percent = (part: number): string => `${(100 * part).toFixed(1)}%`;

const wait = (ms: number): string => (ms === 0 ? "0s" : formatDuration(ms));

const WAIT_COLUMNS = {
  P50: ({ builds, p50 }: Waits) => (builds > 0 ? wait(p50) : null),
  P95: ({ builds, p95 }: Waits) => (builds > 0 ? wait(p95) : null),
  MAX: ({ builds, max }: Waits) => (builds > 0 ? wait(max) : null),
};

function summary(runs: readonly Run[]): string {
  const rows = runs.map((run) => ({ ...run, ...run.waits }));
  type Column = Record<string, (run: Run) => string | number | null>;
  const ifAny = (shown: (run: Run) => boolean, column: Column): Column => (runs.some(shown) ? column : {});
  return table(rows, {
    POLICY: (run) => run.name,
    HOSTS: (run) => run.hosts,
    BUILDS: (run) => run.builds,
    ...WAIT_COLUMNS,
    UTILISATION: (run) => percent(run.utilisation),
    "FROM FAIR": (run) => percent(run.distanceFromFair),
    ...ifAny((run) => run.warmStarts !== null, {
      WARM: ({ warmStarts: warm }) => (warm === null ? null : percent(warm)),
    }),
    ...ifAny((run) => run.preemptions > 0, { PREEMPTED: (run) => run.preemptions }),
    ...ifAny((run) => run.unrunnable > 0, { "CANNOT RUN": (run) => run.unrunnable }),
  });
}

/** For each team, its waits in each run. Only the first of its rows bears its name. */
function byTeam(runs: readonly Run[]) {
  return (runs[0]?.teams ?? []).map(({ name, teams }, position) =>
    runs.flatMap((run, i) => {
      const waits = run.teams[position];
      const label = teams > 1 ? `${name} (${teams} teams)` : name;
      return waits ? [{ ...waits, team: i === 0 ? label : " ", policy: run.name }] : [];
    }),
  );
}

function waitChart(runs: readonly Run[]): string {
  const teams = byTeam(runs).sort((a, b) => (b[0]?.p95 ?? 0) - (a[0]?.p95 ?? 0));
  const rows = teams.slice(0, TEAMS_CHARTED).flat();
  const longest = Math.max(1, ...rows.map(({ p95 }) => p95));
  // Waits under different policies are orders of magnitude apart.
  const length = (ms: number) => Math.round((CHART_WIDTH * Math.log1p(ms / 1000)) / Math.log1p(longest / 1000));
  const scope = teams.length > TEAMS_CHARTED ? `, the ${TEAMS_CHARTED} longest` : "";
  return table(rows, {
    TEAM: (row) => row.team,
    POLICY: (row) => row.policy,
    [`P95 WAIT (logarithmic${scope})`]: (row) =>
      row.builds > 0 ? `${"█".repeat(length(row.p95)) || "▏"} ${wait(row.p95)}` : null,
  });
}

function queueChart(runs: readonly Run[]): string {
  const spanMs = Math.max(1, ...runs.map((run) => run.spanMs));
  const peak = Math.max(1, ...runs.flatMap(({ queue }) => queue.lengths));
  const line = ({ queue: { stepMs, lengths } }: Run) => {
    const sampleAt = (column: number) => Math.floor((column * spanMs) / CHART_WIDTH / stepMs);
    const columns = Array.from({ length: CHART_WIDTH }, (_, column) => {
      const most = Math.max(0, ...lengths.slice(sampleAt(column), sampleAt(column + 1) + 1));
      return LEVELS[Math.ceil((most / peak) * (LEVELS.length - 1))];
    });
    return `|${columns.join("")}| up to ${Math.max(0, ...lengths)}`;
  };
  return table(runs, { POLICY: (run) => run.name, [`BUILDS WAITING, OVER ${formatDuration(spanMs)}`]: line });
}

export function describeRuns(runs: readonly Run[]): string {
  const teams = table(byTeam(runs).flat(), {
    TEAM: (row) => row.team,
    POLICY: (row) => row.policy,
    BUILDS: (row) => row.builds,
    ...WAIT_COLUMNS,
  });
  return [summary(runs), teams, waitChart(runs), queueChart(runs)].join("\n\n");
}
