import type { FrameworkTask } from "../../../protocol/frameworks.ts";
import { agentPath, frameworkPath } from "../../address.ts";
import { useLive } from "../../api/live.ts";
import { formatAmounts, formatPorts } from "../../format.ts";
import { LogView } from "../../log/log-view.tsx";
import { Card, Facts, Loaded, Notice, PageHead } from "../../ui/page.tsx";
import { LOOKS, State } from "../../ui/state.tsx";
import { Ago, Elapsed } from "../../ui/time.tsx";

const routeOf = (framework: string, id: string) => `/v1${frameworkPath(framework)}/tasks/${encodeURIComponent(id)}`;

function TaskView({ task }: { task: FrameworkTask }) {
  const { id, framework, state, message, agent, startedAt, finishedAt } = task;
  return (
    <>
      <PageHead
        title={task.name}
        badge={<State state={state} />}
        about={
          <>
            <a href="/frameworks">Frameworks</a> / <a href={frameworkPath(framework)}>{framework}</a> / {id}
          </>
        }
      />
      {message && <Notice {...LOOKS[state]} title={message} />}
      <Card title="Task">
        <Facts
          facts={{
            "Client's id": task.clientId,
            Agent: <a href={agentPath(agent)}>{agent}</a>,
            Resources: formatAmounts(task.resources),
            Ports: formatPorts(task.ports),
            Launched: <Ago time={startedAt} />,
            Ran: <Elapsed from={startedAt} to={finishedAt} />,
          }}
        />
      </Card>
      <LogView key={id} url={`${routeOf(framework, id)}/log`} fileName={`${id}.log`} growing={finishedAt === null} />
    </>
  );
}

export function FrameworkTaskPage({ framework, id }: { framework: string; id: string }) {
  const live = useLive<FrameworkTask>(routeOf(framework, id), { when: (_changes, task) => task.finishedAt === null });
  return <Loaded live={live}>{(task) => <TaskView task={task} />}</Loaded>;
}
