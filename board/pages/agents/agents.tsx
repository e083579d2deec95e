import { useMemo } from "preact/hooks";
import type { Agent } from "../../../protocol/agents.ts";
import { agentPath } from "../../address.ts";
import { useLive } from "../../api/live.ts";
import { AddAgent } from "../../farm/first-steps.tsx";
import { formatAmounts, formatNumber, inWords, plural } from "../../format.ts";
import { SelectFilter, TextFilter, useParameter } from "../../ui/filters.tsx";
import { Meter } from "../../ui/meter.tsx";
import { Empty, Loaded, PageHead, Tags } from "../../ui/page.tsx";
import { State } from "../../ui/state.tsx";
import { type Column, count, PagedTable } from "../../ui/table.tsx";

export const attributeTags = ({ attributes }: Agent): string[] =>
  Object.entries(attributes).map(([name, value]) => `${name}=${value}`);

function remark({ hold, message, reservations, capabilities }: Agent): string {
  if (message) return message;
  if (hold) return `Held for a large build of ${hold.team}`;
  const reserved = reservations.map(
    ({ role, resources }) => `${formatAmounts(resources) || "ports"} reserved for ${role}`,
  );
  return reserved.join("; ") || capabilities.join(", ");
}

const meter = (resource: string) => (agent: Agent) => (
  <Meter resource={resource} used={agent.used} total={agent.resources} />
);

const COLUMNS: Column<Agent>[] = [
  { title: "State", width: "8.75rem", class: "state-column", cell: ({ state }) => <State state={state} compact /> },
  {
    title: "Agent",
    cell: (agent) => (
      <>
        <a class="name" href={agentPath(agent.name)}>
          {agent.name}
        </a>
        <span class="remark" title={remark(agent)}>
          {remark(agent)}
        </span>
      </>
    ),
  },
  { title: "Attributes", width: "24%", class: "widest-only", cell: (agent) => <Tags tags={attributeTags(agent)} /> },
  { title: "CPU", width: "min(9rem, 26vw)", cell: meter("cpus") },
  { title: "Memory", width: "11rem", class: "wide-only", cell: meter("mem") },
  { title: "Tasks", width: "4rem", class: "number", cell: ({ running }) => count(running) },
];

const names = new Intl.Collator("en", { numeric: true });

/** Those that take no work come first: they are what an operator is looking for. */
const troubledFirst = (a: Agent, b: Agent) =>
  Number(a.state === "online") - Number(b.state === "online") || names.compare(a.name, b.name);

export function AgentsPage() {
  const live = useLive<{ agents: Agent[] }>("/v1/agents", { gapMs: 1000 });
  const [text, state] = [useParameter("name").toLowerCase(), useParameter("state")];
  const agents = useMemo(() => live.value?.agents.toSorted(troubledFirst) ?? [], [live.value]);
  const counts = new Map<string, number>();
  for (const agent of agents) counts.set(agent.state, (counts.get(agent.state) ?? 0) + 1);
  const rows = agents.filter(
    (agent) =>
      (state === "" || agent.state === state) &&
      (text === "" || [agent.name, ...attributeTags(agent)].some((word) => word.toLowerCase().includes(text))),
  );
  return (
    <>
      <PageHead
        title="Agents"
        about={
          agents.length > 0 && `${plural(agents.length, "agent")}, ${formatNumber(counts.get("online") ?? 0)} online`
        }
      >
        <TextFilter name="name" label="Name or attribute" />
        <SelectFilter
          name="state"
          label="State"
          choices={[
            ["", "Any state"],
            ...[...counts].map(([known, agents]) => [known, `${inWords(known)} (${agents})`] as const),
          ]}
        />
      </PageHead>
      <Loaded live={live}>
        {() =>
          agents.length === 0 ? (
            <AddAgent />
          ) : (
            <div class="card">
              {rows.length > 0 ? (
                <PagedTable label="Agents" columns={COLUMNS} rows={rows} rowKey={({ name }) => name} />
              ) : (
                <Empty title="No agent matches" />
              )}
            </div>
          )
        }
      </Loaded>
    </>
  );
}
