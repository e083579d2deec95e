import type { BuildPage } from "../../protocol/builds.ts";
import type { Overview, TeamStanding } from "../../protocol/overview.ts";
import type { ShareHistory, Usage } from "../../protocol/usage.ts";
import { useLive } from "../api/live.ts";
import { ownTeam } from "../api/session.ts";
import { OTHERS_COLOUR, OutcomeChart, ShareChart, teamColours, WaitChart } from "../charts/history.tsx";
import { RangePicker, rangeInWords, useHistory, useRange } from "../charts/range.tsx";
import { AddAgent, SubmitBuild } from "../farm/first-steps.tsx";
import { shareColumns, TeamLink, workColumns } from "../farm/standing.tsx";
import { formatAmounts, formatNumber, formatWait, inWords, plural } from "../format.ts";
import { Capacity } from "../ui/meter.tsx";
import { Card, Empty, Loaded, PageHead, Stat } from "../ui/page.tsx";
import { type Column, Table } from "../ui/table.tsx";

const TEAMS_SHOWN = 8;

function Stats({ overview, totals, period }: { overview: Overview; totals: Usage | undefined; period: string }) {
  const { online = 0, ...others } = overview.agents;
  const notOnline = Object.entries(others).filter(([, agents]) => agents > 0);
  const waits = totals?.usage[0];
  const working = overview.teams.filter((team) => team.running > 0).length;
  return (
    <div class="stats">
      <Stat title="Running" value={formatNumber(overview.running)} href="/builds?state=running">
        {working === 0 ? "The farm is idle" : `for ${plural(working, "team")}`}
      </Stat>
      <Stat title="Queued" value={formatNumber(overview.queued)} href="/builds?state=queued">
        {overview.queued === 0 ? "Nothing is waiting" : `waiting for ${formatAmounts(overview.unmet)}`}
      </Stat>
      <Stat title={ownTeam() ? "Your median wait" : "Median wait"} value={formatWait(waits?.waitP50Seconds)}>
        {waits?.started ? `95% within ${formatWait(waits.waitP95Seconds)}, ${period}` : `No starts, ${period}`}
      </Stat>
      <Stat title="Agents online" value={formatNumber(online)} href="/agents">
        {notOnline.map(([state, agents]) => `${agents} ${inWords(state).toLowerCase()}`).join(", ") ||
          (online === 0 ? "None has joined" : "All take work")}
      </Stat>
    </div>
  );
}

function Standings({ teams, history }: { teams: readonly TeamStanding[]; history: ShareHistory | undefined }) {
  if (teams.length === 0) return <Empty title="No team has work" />;
  const colours = teamColours(history);
  const shown = teams.filter(({ name }, index) => index < TEAMS_SHOWN || name === ownTeam());
  const columns: Column<TeamStanding>[] = [
    { title: "Team", cell: ({ name }) => <TeamLink team={name} /> },
    ...shareColumns(shown, "42%", ({ name }) => colours.get(name) ?? OTHERS_COLOUR),
    ...workColumns,
  ];
  return <Table label="Shares" columns={columns} rows={shown} rowKey={({ name }) => name} />;
}

export function OverviewPage() {
  const range = useRange("1h");
  const live = useLive<Overview>("/v1/overview");
  const shares = useHistory<ShareHistory>("/v1/shares/history", range);
  const periods = useHistory<Usage>("/v1/usage", range, { by: "period" });
  const totals = useHistory<Usage>("/v1/usage", range, { by: "total" });
  const newest = useLive<BuildPage>("/v1/builds?limit=1", { when: (_, { builds }) => builds.length === 0 });
  const whose = ownTeam() ?? "All teams";
  return (
    <>
      <PageHead title="Overview">
        <RangePicker range={range} />
      </PageHead>
      <Loaded live={live}>
        {(overview) => {
          const hasAgents = Object.values(overview.agents).some((agents) => agents > 0);
          const unused = newest.value?.builds.length === 0;
          const stats = <Stats overview={overview} totals={totals.value} period={rangeInWords(range)} />;
          if (unused && !hasAgents && overview.teams.length === 0) {
            return (
              <>
                {stats}
                <div class="columns">
                  <AddAgent />
                  <SubmitBuild />
                </div>
              </>
            );
          }
          return (
            <>
              {stats}
              {!hasAgents && <AddAgent />}
              {unused && <SubmitBuild />}
              <div class="columns lead-first">
                <Card title="Share over time" aside="Dominant share by team">
                  <Loaded live={shares}>{(history) => <ShareChart history={history} />}</Loaded>
                </Card>
                <Card title="Capacity in use">
                  {Object.keys(overview.capacity).length > 0 ? (
                    <Capacity used={overview.used} total={overview.capacity} unmet={overview.unmet} />
                  ) : (
                    <Empty title="No capacity yet" />
                  )}
                </Card>
              </div>
              <Card
                title="Share and entitlement"
                aside={
                  <a href="/teams">
                    {overview.teams.length > TEAMS_SHOWN
                      ? `All ${formatNumber(overview.teams.length)} teams with work`
                      : "Fairness tree"}
                  </a>
                }
              >
                <Standings teams={overview.teams} history={shares.value} />
              </Card>
              <div class="columns">
                <Card title="Wait before starting" aside={whose}>
                  <Loaded live={periods}>{(usage) => <WaitChart usage={usage} />}</Loaded>
                </Card>
                <Card title="Builds ended" aside={whose}>
                  <Loaded live={periods}>{(usage) => <OutcomeChart usage={usage} />}</Loaded>
                </Card>
              </div>
            </>
          );
        }}
      </Loaded>
    </>
  );
}
