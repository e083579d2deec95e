import type { TeamStanding } from "../../protocol/overview.ts";
import { withQuery } from "../address.ts";
import { maySee } from "../api/session.ts";
import { formatPercent, resourceName } from "../format.ts";
import { Bar } from "../ui/meter.tsx";
import { type Column, count, NONE } from "../ui/table.tsx";

export function TeamLink({ team }: { team: string }) {
  return maySee(team) ? (
    <a class="name" href={withQuery("/builds", { team })}>
      {team}
    </a>
  ) : (
    <span class="name">{team}</span>
  );
}

/** The bars share one scale, on which the largest figure nearly fills its bar. */
export function shareColumns<Row extends TeamStanding>(
  rows: readonly Row[],
  barWidth: string,
  colour?: (row: Row) => string,
): Column<Row>[] {
  const scale = 1.05 * rows.reduce((most, row) => Math.max(most, row.share, row.entitlement), 0.001);
  return [
    {
      title: "Share against entitlement",
      hint: "The bar is the share. The mark is the entitlement.",
      width: barWidth,
      class: "wide-only",
      cell: (row) => (
        <Bar value={row.share / scale} mark={row.active ? row.entitlement / scale : undefined} colour={colour?.(row)} />
      ),
    },
    {
      title: "Share",
      hint: "The largest part that it holds of any one resource",
      width: "4.25rem",
      class: "number",
      cell: ({ active, share }) =>
        active ? <span class="strong">{formatPercent(share)}</span> : <span class="faint">Idle</span>,
    },
    {
      title: "Entitled",
      hint: "What its weight gives it among those that have work",
      width: "4.75rem",
      class: "number",
      cell: ({ active, entitlement }) => (active ? formatPercent(entitlement) : NONE),
    },
    {
      title: "Dominant",
      hint: "The resource that its share is of",
      width: "6rem",
      class: "widest-only",
      cell: ({ dominantResource }) => (dominantResource ? resourceName(dominantResource) : NONE),
    },
  ];
}

export const workColumns: Column<TeamStanding>[] = [
  { title: "Running", width: "5rem", class: "number wide-only", cell: ({ running }) => count(running) },
  { title: "Queued", width: "5rem", class: "number", cell: ({ queued }) => count(queued) },
];
