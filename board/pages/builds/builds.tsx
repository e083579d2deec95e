import { BUILD_STATES } from "../../../protocol/build-state.ts";
import type { Build, BuildPage } from "../../../protocol/builds.ts";
import { agentPath, buildPath, withQuery } from "../../address.ts";
import { useLive } from "../../api/live.ts";
import { SubmitBuild } from "../../farm/first-steps.tsx";
import { TeamFilter } from "../../farm/team-filter.tsx";
import { inWords } from "../../format.ts";
import { SelectFilter, TextFilter, useParameter } from "../../ui/filters.tsx";
import { Empty, Loaded, PageHead } from "../../ui/page.tsx";
import { State } from "../../ui/state.tsx";
import { type Column, CursorPager, NONE, Table } from "../../ui/table.tsx";
import { Ago, Elapsed } from "../../ui/time.tsx";
import { WAITING_REASONS } from "./waiting.ts";

/** The reason comes first, since the row may cut the figures off. */
function remark({ waiting, state, message }: Build): string | null {
  if (waiting) return `${inWords(WAITING_REASONS[waiting.reason])}: ${waiting.message}`;
  return state === "failed" ? message : null;
}

const COLUMNS: Column<Build>[] = [
  { title: "State", width: "7.75rem", class: "state-column", cell: ({ state }) => <State state={state} compact /> },
  {
    title: "Build",
    cell: (build) => (
      <>
        <a class="name" href={buildPath(build.id)}>
          {build.name}
        </a>
        <span class="remark" title={remark(build) ?? undefined}>
          <span class="narrow-only">{build.team} · </span>
          {remark(build) ?? [build.id, build.commit?.slice(0, 7)].filter(Boolean).join(" · ")}
        </span>
      </>
    ),
  },
  { title: "Team", width: "9rem", class: "wide-only", cell: ({ team }) => team },
  {
    title: "Agent",
    width: "10rem",
    class: "widest-only",
    cell: ({ agent }) =>
      agent ? (
        <a class="plain" href={agentPath(agent)}>
          {agent}
        </a>
      ) : (
        NONE
      ),
  },
  {
    title: "Waited",
    width: "5.5rem",
    class: "number widest-only",
    cell: (build) => (
      <Elapsed from={build.submittedAt} to={build.state === "queued" ? null : (build.startedAt ?? build.finishedAt)} />
    ),
  },
  {
    title: "Ran",
    width: "5.5rem",
    class: "number wide-only",
    cell: ({ state, startedAt, finishedAt }) =>
      startedAt && state !== "queued" ? <Elapsed from={startedAt} to={finishedAt} /> : NONE,
  },
  { title: "Submitted", width: "6.25rem", class: "number", cell: ({ submittedAt }) => <Ago time={submittedAt} /> },
];

export function BuildsPage() {
  const filters = { team: useParameter("team"), state: useParameter("state"), name: useParameter("name") };
  const cursor = useParameter("cursor");
  const live = useLive<BuildPage>(withQuery("/v1/builds", { ...filters, cursor }), {
    keepPrevious: true,
    gapMs: 1000,
    when: (changes, { builds }) => changes.builds?.length !== 0 || builds.some(({ waiting }) => waiting),
  });
  const filtered = cursor !== "" || Object.values(filters).some(Boolean);
  return (
    <>
      <PageHead title="Builds">
        <TextFilter name="name" label="Filter by name" />
        <TeamFilter />
        <SelectFilter
          name="state"
          label="State"
          choices={[["", "Any state"], ...BUILD_STATES.map((state) => [state, inWords(state)] as const)]}
        />
      </PageHead>
      <Loaded live={live}>
        {({ builds, next }) =>
          builds.length === 0 && !filtered ? (
            <SubmitBuild />
          ) : (
            <div class="card">
              {builds.length > 0 ? (
                <Table label="Builds" columns={COLUMNS} rows={builds} rowKey={({ id }) => id} />
              ) : (
                <Empty title="No build matches">
                  <a href="/builds">Show all builds</a>
                </Empty>
              )}
              <CursorPager next={next} />
            </div>
          )
        }
      </Loaded>
    </>
  );
}
