import { useState } from "preact/hooks";
import type { Framework, FrameworkTask, FrameworkTaskPage } from "../../../protocol/frameworks.ts";
import { agentPath, frameworkPath, withQuery } from "../../address.ts";
import { useLive } from "../../api/live.ts";
import { send } from "../../api/request.ts";
import { mayActFor } from "../../api/session.ts";
import { formatAmounts, formatMoment, plural } from "../../format.ts";
import { Confirm } from "../../ui/dialog.tsx";
import { SelectFilter, useParameter } from "../../ui/filters.tsx";
import { Card, Empty, Loaded, Notice, PageHead } from "../../ui/page.tsx";
import { LOOKS, State } from "../../ui/state.tsx";
import { type Column, CursorPager, NONE, Table } from "../../ui/table.tsx";
import { Ago, Elapsed } from "../../ui/time.tsx";

const STATES = [
  ["", "All tasks"],
  ["active", "Not ended"],
  ["ended", "Ended"],
] as const;

const COLUMNS: Column<FrameworkTask>[] = [
  { title: "State", width: "8.5rem", class: "state-column", cell: ({ state }) => <State state={state} compact /> },
  {
    title: "Task",
    cell: ({ id, framework, name, clientId }) => (
      <a class="name" href={frameworkPath(framework, id)} title={clientId}>
        {name}
      </a>
    ),
  },
  { title: "Note", class: "wide-only", cell: ({ message }) => message ?? NONE },
  {
    title: "Agent",
    width: "min(9rem, 24vw)",
    cell: ({ agent }) => (
      <a class="plain" href={agentPath(agent)}>
        {agent}
      </a>
    ),
  },
  { title: "Resources", width: "11rem", class: "widest-only", cell: ({ resources }) => formatAmounts(resources) },
  {
    title: "Ran",
    width: "5.5rem",
    class: "number",
    cell: ({ startedAt, finishedAt }) => <Elapsed from={startedAt} to={finishedAt} />,
  },
  { title: "Launched", width: "6.25rem", class: "number wide-only", cell: ({ startedAt }) => <Ago time={startedAt} /> },
];

function TeardownDialog({ framework: { id, name, running }, onClose }: { framework: Framework; onClose: () => void }) {
  const tearDown = () => send(`/v1${frameworkPath(id)}/teardown`, { method: "POST" });
  return (
    <Confirm title={`Tear down ${name || id}`} verb="Tear down" danger act={tearDown} onClose={onClose}>
      <p>
        {running > 0 && `Its ${plural(running, "task")} will be killed. `}
        Its client will not be able to subscribe with the same id again.
      </p>
    </Confirm>
  );
}

function Notices({ framework: { state, message, removeAt } }: { framework: Framework }) {
  if (state === "removed") return <Notice {...LOOKS[state]} title={message ?? "It was removed."} />;
  if (removeAt === null) return null;
  return (
    <Notice {...LOOKS[state]} title="Its client is not connected.">
      Unless it is back by {formatMoment(removeAt)}, the framework will be removed and its tasks killed.
    </Notice>
  );
}

function FrameworkView({ framework }: { framework: Framework }) {
  const { id, clientId, name, team, state, running, held } = framework;
  const [tearingDown, setTearingDown] = useState(false);
  const query = { state: useParameter("state"), cursor: useParameter("cursor") };
  const live = useLive<FrameworkTaskPage>(withQuery(`/v1${frameworkPath(id)}/tasks`, query), { keepPrevious: true });
  return (
    <>
      <PageHead
        title={name || id}
        badge={<State state={state} />}
        about={
          <>
            <a href="/frameworks">Frameworks</a> / {id} · team {team}
            {clientId !== id && ` · known to its client as ${clientId}`}
          </>
        }
      >
        <SelectFilter name="state" label="State" choices={STATES} />
        {state !== "removed" && mayActFor(team) && (
          <button type="button" class="danger" onClick={() => setTearingDown(true)}>
            Tear down…
          </button>
        )}
      </PageHead>
      {tearingDown && <TeardownDialog framework={framework} onClose={() => setTearingDown(false)} />}
      <Notices framework={framework} />
      <Card title="Tasks" aside={running > 0 && `${running} not ended, holding ${formatAmounts(held)}`}>
        <Loaded live={live}>
          {({ tasks, next }) => (
            <>
              {tasks.length > 0 ? (
                <Table label="Tasks" columns={COLUMNS} rows={tasks} rowKey={(task) => task.id} />
              ) : (
                <Empty title="No tasks" />
              )}
              <CursorPager next={next} />
            </>
          )}
        </Loaded>
      </Card>
    </>
  );
}

export function FrameworkPage({ id }: { id: string }) {
  const live = useLive<Framework>(`/v1${frameworkPath(id)}`);
  return <Loaded live={live}>{(framework) => <FrameworkView framework={framework} />}</Loaded>;
}
