import type { Framework, FrameworkPage } from "../../../protocol/frameworks.ts";
import { frameworkPath, withQuery } from "../../address.ts";
import { useLive } from "../../api/live.ts";
import { TeamFilter } from "../../farm/team-filter.tsx";
import { formatAmounts } from "../../format.ts";
import { SelectFilter, useParameter } from "../../ui/filters.tsx";
import { Empty, Loaded, PageHead } from "../../ui/page.tsx";
import { State } from "../../ui/state.tsx";
import { type Column, CursorPager, count, NONE, Table } from "../../ui/table.tsx";
import { Ago } from "../../ui/time.tsx";

const STATES = [
  ["", "Any state"],
  ["active", "Active"],
  ["removed", "Removed"],
] as const;

const COLUMNS: Column<Framework>[] = [
  { title: "State", width: "9.5rem", class: "state-column", cell: ({ state }) => <State state={state} compact /> },
  {
    title: "Framework",
    cell: ({ id, name }) => (
      <a class="name" href={frameworkPath(id)}>
        {name || id}
      </a>
    ),
  },
  { title: "Team", width: "min(10rem, 22vw)", cell: ({ team }) => team },
  { title: "Holds", width: "14rem", class: "wide-only", cell: ({ held }) => formatAmounts(held) || NONE },
  { title: "Tasks", width: "4.5rem", class: "number", hint: "Not ended", cell: ({ running }) => count(running) },
  {
    title: "Offers",
    width: "4.5rem",
    class: "number wide-only",
    hint: "Not answered",
    cell: ({ offers }) => count(offers),
  },
  { title: "Joined", width: "6.25rem", class: "number wide-only", cell: ({ createdAt }) => <Ago time={createdAt} /> },
];

export function FrameworksPage() {
  const query = { team: useParameter("team"), state: useParameter("state"), cursor: useParameter("cursor") };
  const live = useLive<FrameworkPage>(withQuery("/v1/frameworks", query), { keepPrevious: true, gapMs: 1000 });
  const nothing = Object.values(query).some(Boolean) ? (
    <Empty title="No framework matches">
      <a href="/frameworks">Show all frameworks</a>
    </Empty>
  ) : (
    <Empty title="No outside frameworks">
      A team can bring its own scheduler. Point a Mesos client at {location.origin}, with the team's name and one of its
      tokens as credentials.
    </Empty>
  );
  return (
    <>
      <PageHead title="Frameworks" about="Teams' own schedulers, which use Mesos' API">
        <TeamFilter />
        <SelectFilter name="state" label="State" choices={STATES} />
      </PageHead>
      <Loaded live={live}>
        {({ frameworks, next }) => (
          <div class="card">
            {frameworks.length > 0 ? (
              <Table label="Frameworks" columns={COLUMNS} rows={frameworks} rowKey={({ id }) => id} />
            ) : (
              nothing
            )}
            <CursorPager next={next} />
          </div>
        )}
      </Loaded>
    </>
  );
}
