import type { Team } from "../../protocol/teams.ts";
import { onSettings, useLive } from "../api/live.ts";
import { maySubmit, ownTeam } from "../api/session.ts";
import { Card } from "../ui/page.tsx";

export function AddAgent() {
  return (
    <Card title="Add an agent">
      <div class="card-body stack">
        <p>
          On a build host with Docker, start an agent. The join token is in the file <code>join-token</code> in the
          master's data directory.
        </p>
        <pre>{`export EVENKEEL_JOIN_TOKEN=...\nevenkeel agent --master ${location.origin}`}</pre>
      </div>
    </Card>
  );
}

export function SubmitBuild() {
  const teams = useLive<{ teams: Team[] }>("/v1/teams", onSettings).value?.teams;
  const noTeam = teams?.length === 0;
  const commands = [
    `export EVENKEEL_URL=${location.origin}`,
    "export EVENKEEL_TOKEN=...",
    ...(noTeam ? ["evenkeel teams set web"] : []),
    `evenkeel run --team ${ownTeam() ?? teams?.[0]?.name ?? "web"} --image alpine -- echo hello`,
  ];
  return (
    <Card title="Submit a build">
      <div class="card-body stack">
        {noTeam ? (
          <p>Every build belongs to a team. Make one with the admin token, then run a command.</p>
        ) : (
          <p>
            Run a command from a terminal
            {maySubmit() && (
              <>
                , or <a href="/submit">fill in the form</a>
              </>
            )}
            .
          </p>
        )}
        <pre>{commands.join("\n")}</pre>
      </div>
    </Card>
  );
}
