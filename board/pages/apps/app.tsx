import type { App, AppTask, EndedAppTask } from "../../../protocol/apps.ts";
import { formatDuration } from "../../../protocol/units.ts";
import { agentPath, amendQuery, appPath } from "../../address.ts";
import { useLive } from "../../api/live.ts";
import { mayActFor } from "../../api/session.ts";
import { formatAmounts, inWords } from "../../format.ts";
import { LogView } from "../../log/log-view.tsx";
import { useParameter } from "../../ui/filters.tsx";
import { Card, Empty, Facts, Loaded, Notice, PageHead, Tags } from "../../ui/page.tsx";
import { type Column, PagedTable, Table } from "../../ui/table.tsx";
import { Ago, Elapsed } from "../../ui/time.tsx";
import { AppControls } from "./controls.tsx";
import { Addresses, APP_LOOKS, AppState } from "./instances.tsx";

const MOST_NOTICES = 3;

const TASK_COLUMNS: Column<AppTask | EndedAppTask>[] = [
  { title: "State", width: "8.75rem", class: "state-column", cell: ({ state }) => <AppState state={state} compact /> },
  {
    title: "Instance",
    cell: ({ id, instance, revision, message }) => (
      <>
        <a class="name" href={amendQuery({ task: id })} title="Show its log">
          Instance {instance}
        </a>
        <span class="remark" title={message ?? undefined}>
          Revision {revision}
          {message && ` · ${message}`}
        </span>
      </>
    ),
  },
  { title: "Agent", width: "10rem", class: "wide-only", cell: ({ agent }) => <a href={agentPath(agent)}>{agent}</a> },
];

const liveColumns = (app: App): Column<AppTask>[] => [
  ...TASK_COLUMNS,
  { title: "Listens on", width: "min(24rem, 50vw)", cell: (task) => <Addresses app={app} tasks={[task]} /> },
  {
    title: "For",
    width: "5.5rem",
    class: "number wide-only",
    cell: (task) => <Elapsed from={task.startedAt} to={null} />,
  },
];

const ENDED_COLUMNS: Column<EndedAppTask>[] = [
  ...TASK_COLUMNS,
  { title: "Ended", width: "7rem", class: "number", cell: ({ finishedAt }) => <Ago time={finishedAt} /> },
];

function describeCheck({ health }: App): string | undefined {
  if (!health) return undefined;
  const what = health.run ?? (health.http ? `GET ${health.http} on PORT${health.port}` : `TCP on PORT${health.port}`);
  return `${what}, every ${formatDuration(health.interval * 1000)}`;
}

function Settings({ app }: { app: App }) {
  const placement = [
    ...Object.entries(app.constraints).map(([name, values]) => `${name}=${[values].flat().join("|")}`),
    ...app.unique.map((name) => `one per ${name}`),
  ];
  return (
    <Card title="Settings">
      <Facts
        facts={{
          Image: app.image,
          Resources: formatAmounts(app.resources),
          Placement: placement.length > 0 && <Tags tags={placement} />,
          Secrets: app.secrets.length > 0 && <Tags tags={app.secrets} />,
          "Health check": describeCheck(app),
          "Persistent directory": app.persistent,
          "Pinned to": app.pins.length > 0 && <Tags tags={app.pins.map((pin) => `${pin.instance}: ${pin.agent}`)} />,
          Updates: inWords(app.update.order.replace("-", " ")),
          Changed: <Ago time={app.updatedAt} />,
        }}
      />
    </Card>
  );
}

function Notices({ app: { state, message, waiting } }: { app: App }) {
  const more = waiting.length - MOST_NOTICES;
  return (
    <>
      {state === "halted" && (
        <Notice {...APP_LOOKS.halted} title="The update was halted">
          {message}
        </Notice>
      )}
      {waiting.slice(0, MOST_NOTICES).map(({ instance, message: why }) => (
        <Notice key={instance} tone="warn" icon="clock" title={`Instance ${instance} is waiting`}>
          {why.charAt(0).toUpperCase() + why.slice(1)}
        </Notice>
      ))}
      {more > 0 && <Notice tone="warn" icon="clock" title={`${more} more waiting`} />}
    </>
  );
}

function AppView({ app }: { app: App }) {
  const asked = useParameter("task");
  const all = [...app.tasks, ...app.ended];
  const shown = all.find(({ id }) => id === asked) ?? all[0];
  return (
    <>
      <PageHead
        title={app.name}
        badge={<AppState state={app.state} />}
        about={
          <>
            <a href="/apps">Apps</a> / {app.name} · team {app.team} · revision {app.revision}
          </>
        }
      >
        {mayActFor(app.team) && <AppControls app={app} />}
      </PageHead>
      <Notices app={app} />
      <Card title="Instances" aside={`${app.running} of ${app.instances} up`}>
        {app.tasks.length > 0 ? (
          <PagedTable label="Instances" columns={liveColumns(app)} rows={app.tasks} rowKey={({ id }) => id} />
        ) : (
          <Empty title="Nothing is running" />
        )}
      </Card>
      {asked !== "" && shown?.id !== asked && (
        <Notice tone="warn" icon="warning" title="The task that this link names is no longer kept" />
      )}
      {shown && (
        <Card title={`Log of instance ${shown.instance}`} aside={`Task ${shown.id} on ${shown.agent}`}>
          <LogView
            key={shown.id}
            url={`/v1${appPath(app.name)}/log?task=${shown.id}`}
            pin={{ task: shown.id }}
            fileName={`${app.name}-${shown.id}.log`}
            growing={!("finishedAt" in shown)}
          />
        </Card>
      )}
      <Settings app={app} />
      {app.ended.length > 0 && (
        <Card title="Ended tasks">
          <Table label="Ended tasks" columns={ENDED_COLUMNS} rows={app.ended} rowKey={({ id }) => id} />
        </Card>
      )}
    </>
  );
}

export function AppPage({ name }: { name: string }) {
  return <Loaded live={useLive<App>(`/v1${appPath(name)}`)}>{(app) => <AppView app={app} />}</Loaded>;
}
