import { useState } from "preact/hooks";
import type { Agent, AgentTask } from "../../../protocol/agents.ts";
import { agentPath, appPath, buildPath, frameworkPath, navigate } from "../../address.ts";
import { useAction, useLive } from "../../api/live.ts";
import { send } from "../../api/request.ts";
import { isAdmin } from "../../api/session.ts";
import { formatAmounts, formatMoment, formatPorts, inWords, plural } from "../../format.ts";
import { Confirm } from "../../ui/dialog.tsx";
import { Capacity } from "../../ui/meter.tsx";
import { Card, Empty, Facts, Failure, Loaded, Notice, PageHead, Tags } from "../../ui/page.tsx";
import { LOOKS, State } from "../../ui/state.tsx";
import { type Column, NONE, PagedTable, Table } from "../../ui/table.tsx";
import { Ago, Elapsed } from "../../ui/time.tsx";
import { attributeTags } from "./agents.tsx";

const TASK_COLUMNS: Column<AgentTask>[] = [
  {
    title: "Task",
    cell: ({ id, kind, owner, name }) => (
      <a class="name" href={{ build: buildPath(owner), app: appPath(owner), outside: frameworkPath(owner, id) }[kind]}>
        {name}
      </a>
    ),
  },
  { title: "Kind", width: "6rem", class: "wide-only", cell: ({ kind }) => inWords(kind) },
  { title: "Team", width: "min(10rem, 24vw)", cell: ({ team }) => team },
  { title: "Resources", width: "14rem", class: "wide-only", cell: ({ resources }) => formatAmounts(resources) },
  { title: "For", width: "5.5rem", class: "number", cell: ({ startedAt }) => <Elapsed from={startedAt} to={null} /> },
];

const RESERVATION_COLUMNS: Column<Agent["reservations"][number]>[] = [
  { title: "Role", cell: ({ role }) => <span class="name">{role}</span> },
  { title: "Resources", cell: ({ resources }) => formatAmounts(resources) || NONE },
  { title: "Ports", cell: ({ ports }) => formatPorts(ports) || NONE },
];

interface DialogProps {
  agent: Agent;
  onClose: () => void;
}

function DrainDialog({ agent, onClose }: DialogProps) {
  const [deadline, setDeadline] = useState("");
  const body = { deadline: deadline.trim() || undefined };
  const drain = () => send(`/v1${agentPath(agent.name)}/drain`, { method: "POST", body });
  return (
    <Confirm title={`Drain ${agent.name}`} verb="Drain" act={drain} onClose={onClose}>
      <p>It will take no new work until it is resumed.</p>
      <div class="field">
        <label for="deadline">Deadline</label>
        <input
          id="deadline"
          value={deadline}
          placeholder="30m"
          onInput={(event) => setDeadline(event.currentTarget.value)}
        />
        <small>What still runs after this long is stopped and requeued. Leave it empty to wait for everything.</small>
      </div>
    </Confirm>
  );
}

function RemoveDialog({ agent, onClose }: DialogProps) {
  const remove = async () => {
    await send(`/v1${agentPath(agent.name)}`, { method: "DELETE" });
    navigate("/agents");
  };
  return (
    <Confirm title={`Remove ${agent.name}`} verb="Remove" danger act={remove} onClose={onClose}>
      <p>
        Its credential will be revoked.
        {agent.running > 0 && ` It has ${plural(agent.running, "task")} running: drain it first to let its work end.`}
      </p>
    </Confirm>
  );
}

function Notices({ agent: { state, message, drainDeadline, hold } }: { agent: Agent }) {
  return (
    <>
      {state !== "online" && (
        <Notice {...LOOKS[state]} title={message ?? "It takes no new work."}>
          {drainDeadline &&
            state === "draining" &&
            `What still runs at ${formatMoment(drainDeadline)} will be stopped and requeued.`}
        </Notice>
      )}
      {hold && (
        <Notice tone="busy" icon="lock" title={`Held for a large build of ${hold.team}`}>
          Room is being kept for {hold.build ? <a href={buildPath(hold.build)}>build {hold.build}</a> : "it"}. Meanwhile
          only builds that will end in time start here.
        </Notice>
      )}
    </>
  );
}

/** One that is away may have been drained before it left. */
const RESUMABLE = new Set<Agent["state"]>(["draining", "drained", "set_aside", "disconnected"]);

function AgentView({ agent }: { agent: Agent }) {
  const [dialog, setDialog] = useState<"drain" | "remove">();
  const resuming = useAction();
  const resume = () => resuming.run(() => send(`/v1${agentPath(agent.name)}/resume`, { method: "POST" }));
  const unseen = agent.running - agent.tasks.length;
  const attributes = attributeTags(agent);
  return (
    <>
      <PageHead
        title={agent.name}
        badge={<State state={agent.state} />}
        about={
          <>
            <a href="/agents">Agents</a> / {agent.name}
          </>
        }
      >
        {isAdmin() && (
          <>
            {RESUMABLE.has(agent.state) && (
              <button type="button" aria-disabled={resuming.busy} onClick={resume}>
                Resume
              </button>
            )}
            {agent.state !== "drained" && (
              <button type="button" onClick={() => setDialog("drain")}>
                Drain…
              </button>
            )}
            <button type="button" class="danger" onClick={() => setDialog("remove")}>
              Remove…
            </button>
          </>
        )}
      </PageHead>
      {dialog === "drain" && <DrainDialog agent={agent} onClose={() => setDialog(undefined)} />}
      {dialog === "remove" && <RemoveDialog agent={agent} onClose={() => setDialog(undefined)} />}
      <Failure error={resuming.error} />
      <Notices agent={agent} />
      <div class="columns">
        <Card title="Resources in use">
          <Capacity used={agent.used} total={agent.resources} />
        </Card>
        <Card title="Host">
          <Facts
            facts={{
              [agent.state === "disconnected" || agent.state === "lost" ? "Left" : "Connected"]: (
                <Ago time={agent.since} />
              ),
              Version: agent.version,
              Capabilities: <Tags tags={agent.capabilities} />,
              Attributes: attributes.length > 0 && <Tags tags={attributes} />,
              Ports: formatPorts(agent.ports),
            }}
          />
        </Card>
      </div>
      {agent.reservations.length > 0 && (
        <Card title="Reservations">
          <Table
            label="Reservations"
            columns={RESERVATION_COLUMNS}
            rows={agent.reservations}
            rowKey={({ role }) => role}
          />
        </Card>
      )}
      <Card title="Tasks" aside={unseen > 0 && `${plural(unseen, "task")} of other teams not shown`}>
        {agent.tasks.length > 0 ? (
          <PagedTable label="Tasks" columns={TASK_COLUMNS} rows={agent.tasks} rowKey={({ id }) => id} />
        ) : (
          <Empty title={unseen > 0 ? "Nothing of your team's runs here" : "Nothing runs here"} />
        )}
      </Card>
    </>
  );
}

export function AgentPage({ name }: { name: string }) {
  return <Loaded live={useLive<Agent>(`/v1${agentPath(name)}`)}>{(agent) => <AgentView agent={agent} />}</Loaded>;
}
