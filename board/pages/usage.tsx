import type { Usage, UsageRow } from "../../protocol/usage.ts";
import { withQuery } from "../address.ts";
import { CpuChart, OutcomeChart } from "../charts/history.tsx";
import { RangePicker, useHistory, useRange } from "../charts/range.tsx";
import { TeamLink } from "../farm/standing.tsx";
import { TeamFilter } from "../farm/team-filter.tsx";
import { formatHours, formatWait } from "../format.ts";
import { useParameter } from "../ui/filters.tsx";
import { Icon } from "../ui/icon.tsx";
import { Card, Empty, Loaded, PageHead } from "../ui/page.tsx";
import { type Column, count, PagedTable } from "../ui/table.tsx";

const COLUMNS: Column<UsageRow>[] = [
  { title: "Team", cell: ({ team }) => team && <TeamLink team={team} /> },
  { title: "CPU-hours", class: "number", cell: (row) => formatHours(row.cpuSeconds) },
  { title: "GiB-hours", class: "number", cell: (row) => formatHours(row.memGiBSeconds) },
  { title: "Succeeded", class: "number wide-only", cell: (row) => count(row.succeeded) },
  { title: "Failed", class: "number wide-only", cell: (row) => count(row.failed) },
  { title: "Cancelled", class: "number widest-only", cell: (row) => count(row.cancelled) },
  { title: "Median wait", class: "number wide-only", cell: (row) => formatWait(row.waitP50Seconds) },
  { title: "95% within", class: "number widest-only", cell: (row) => formatWait(row.waitP95Seconds) },
];

export function UsagePage() {
  const range = useRange("30d");
  const team = useParameter("team");
  const periods = useHistory<Usage>("/v1/usage", range, { team, by: "period" });
  const teams = useHistory<Usage>("/v1/usage", range, { team, by: "team" });
  return (
    <>
      <PageHead title="Usage" about="What each team has held, for as long as it held it.">
        <TeamFilter />
        <RangePicker range={range} />
        <a class="button" href={withQuery("/v1/usage", { from: range, team, format: "csv" })} download="usage.csv">
          <Icon name="download" />
          CSV
        </a>
      </PageHead>
      <div class="columns">
        <Card title="CPU-hours" aside={periods.value && `Each ${periods.value.step}`}>
          <Loaded live={periods}>{(usage) => <CpuChart usage={usage} />}</Loaded>
        </Card>
        <Card title="Builds ended" aside={periods.value && `Each ${periods.value.step}`}>
          <Loaded live={periods}>{(usage) => <OutcomeChart usage={usage} />}</Loaded>
        </Card>
      </div>
      <Card title="By team">
        <Loaded live={teams}>
          {({ usage }) =>
            usage.length > 0 ? (
              <PagedTable
                label="Usage by team"
                columns={COLUMNS}
                rows={usage.toSorted((a, b) => b.cpuSeconds - a.cpuSeconds)}
                rowKey={(row) => row.team ?? ""}
              />
            ) : (
              <Empty title="No usage in this time" />
            )
          }
        </Loaded>
      </Card>
    </>
  );
}
