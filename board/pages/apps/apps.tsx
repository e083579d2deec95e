import type { App } from "../../../protocol/apps.ts";
import { appPath } from "../../address.ts";
import { useLive } from "../../api/live.ts";
import { plural } from "../../format.ts";
import { TextFilter, useParameter } from "../../ui/filters.tsx";
import { Empty, Loaded, PageHead } from "../../ui/page.tsx";
import { type Column, PagedTable } from "../../ui/table.tsx";
import { Addresses, AppState } from "./instances.tsx";

const remark = ({ message, image, run }: App) => message ?? image ?? run;

const COLUMNS: Column<App>[] = [
  { title: "State", width: "8.75rem", class: "state-column", cell: ({ state }) => <AppState state={state} compact /> },
  {
    title: "App",
    cell: (app) => (
      <>
        <a class="name" href={appPath(app.name)}>
          {app.name}
        </a>
        <span class="remark" title={remark(app)}>
          {remark(app)}
        </span>
      </>
    ),
  },
  { title: "Team", width: "9rem", class: "wide-only", cell: ({ team }) => team },
  {
    title: "Listens on",
    width: "min(28rem, 42vw)",
    cell: (app) => <Addresses app={app} tasks={app.tasks.filter(({ state }) => state === "running")} most={3} />,
  },
  { title: "Up", width: "4.5rem", class: "number", cell: ({ running, instances }) => `${running}/${instances}` },
];

const isWell = ({ state }: App) => state === "running" || state === "stopped";

export function AppsPage() {
  const live = useLive<{ apps: App[] }>("/v1/apps", { gapMs: 1000 });
  const text = useParameter("name").toLowerCase();
  const apps = live.value?.apps ?? [];
  const rows = apps
    .filter(({ name, team }) => [name, team].some((word) => word.toLowerCase().includes(text)))
    .sort((a, b) => Number(isWell(a)) - Number(isWell(b)));
  const up = apps.reduce((sum, { running }) => sum + running, 0);
  return (
    <>
      <PageHead title="Apps" about={apps.length > 0 && `${plural(apps.length, "app")}, ${plural(up, "instance")} up`}>
        <TextFilter name="name" label="Name or team" />
      </PageHead>
      <Loaded live={live}>
        {() => (
          <div class="card">
            {rows.length > 0 && <PagedTable label="Apps" columns={COLUMNS} rows={rows} rowKey={({ name }) => name} />}
            {rows.length === 0 && apps.length > 0 && <Empty title="No app matches" />}
            {apps.length === 0 && (
              <Empty title="No apps yet">
                An app is a service that the farm keeps running, such as a team's Jenkins controller. Make one with{" "}
                <code>evenkeel apps set NAME -f app.yml</code>.
              </Empty>
            )}
          </div>
        )}
      </Loaded>
    </>
  );
}
