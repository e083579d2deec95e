import type { ShareNode, ShareTree } from "../../protocol/overview.ts";
import { frameworkPath } from "../address.ts";
import { useLive } from "../api/live.ts";
import { shareColumns, TeamLink, workColumns } from "../farm/standing.tsx";
import { formatAmounts, formatNumber } from "../format.ts";
import { TextFilter, useParameter } from "../ui/filters.tsx";
import { Empty, Loaded, PageHead } from "../ui/page.tsx";
import { type Column, count, NONE, PagedTable } from "../ui/table.tsx";

type Row = ShareNode & { readonly path: string };

/** The nodes that match, with those above them. A team's only framework says nothing that the team does not. */
function rowsOf(nodes: readonly ShareNode[], filter: string): Row[] {
  const above: Row[] = [];
  const rows = new Set<Row>();
  for (const [index, node] of nodes.entries()) {
    above.length = node.depth;
    above.push({ ...node, path: `${above.at(-1)?.path ?? ""} ${node.kind}:${node.name}` });
    if (node.kind === "framework" && nodes[index - 1]?.kind !== "framework" && nodes[index + 1]?.kind !== "framework")
      continue;
    if (above.some(({ name }) => name.toLowerCase().includes(filter))) for (const row of above) rows.add(row);
  }
  return [...rows];
}

/** A framework is named `builds/TEAM`, `apps/TEAM` or `outside/ID`, and its team is on a row above. */
function FrameworkName({ name }: { name: string }) {
  const [kind, id] = name.split("/");
  return kind === "outside" && id ? (
    <a class="name" href={frameworkPath(id)}>
      framework {id}
    </a>
  ) : (
    <span class="name">{kind}</span>
  );
}

function Name({ node: { kind, name, depth } }: { node: ShareNode }) {
  return (
    <span class={`tree-node ${kind}`} style={{ "--depth": depth }}>
      {kind === "team" && <TeamLink team={name} />}
      {kind === "framework" && <FrameworkName name={name} />}
      {kind === "role" && (
        <>
          <span class="name">{name}</span>
          <span class="tag">role</span>
        </>
      )}
    </span>
  );
}

const columnsFor = (rows: readonly Row[]): Column<Row>[] => [
  { title: "In serving order", cell: (node) => <Name node={node} /> },
  ...shareColumns(rows, "16%"),
  {
    title: "Weight",
    width: "4.5rem",
    class: "number wide-only",
    cell: ({ weight }) => (weight === null ? NONE : formatNumber(weight)),
  },
  {
    title: "Counter",
    hint: "Offers since the last reset. It breaks ties between equal shares.",
    width: "5rem",
    class: "number wide-only",
    cell: ({ counter }) => count(counter),
  },
  ...workColumns,
  {
    title: "Holds",
    width: "12rem",
    class: "widest-only",
    cell: ({ held, limit }) => (
      <>
        {formatAmounts(held) || NONE}
        {limit && <span class="remark">Limit: {formatAmounts(limit) || "nothing"}</span>}
      </>
    ),
  },
];

export function TeamsPage() {
  const live = useLive<ShareTree>("/v1/shares", { gapMs: 1000 });
  const filter = useParameter("name").toLowerCase();
  return (
    <>
      <PageHead
        title="Teams and roles"
        about="Among siblings, the lowest share for its weight is served first; then the lowest counter."
      >
        <TextFilter name="name" label="Filter by name" />
      </PageHead>
      <Loaded live={live}>
        {({ nodes }) => {
          const rows = rowsOf(nodes, filter);
          return (
            <div class="card">
              {rows.length > 0 ? (
                <PagedTable label="Fairness tree" columns={columnsFor(rows)} rows={rows} rowKey={({ path }) => path} />
              ) : filter ? (
                <Empty title="No team or role matches" />
              ) : (
                <Empty title="No teams yet">
                  Describe them in a farm file and run <code>evenkeel apply</code>.
                </Empty>
              )}
            </div>
          );
        }}
      </Loaded>
    </>
  );
}
