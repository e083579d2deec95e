import { maySubmit } from "../api/session.ts";
import { Card } from "../ui/page.tsx";

export function AddAgent() {
  return (
    <>
      <p>
        On a build host with Docker, start an agent. The join token is in the file <code>join-token</code> in the
        master's data directory.
      </p>
      <pre>{`export EVENKEEL_JOIN_TOKEN=...\nevenkeel agent --master ${location.origin}`}</pre>
    </>
  );
}

export function SubmitBuild() {
  return (
    <>
      <p>
        Run a command from a terminal
        {maySubmit() && (
          <>
            , or <a href="/submit">fill in the form</a>
          </>
        )}
        .
      </p>
      <pre>{`export EVENKEEL_URL=${location.origin} EVENKEEL_TOKEN=...\nevenkeel run --image alpine -- echo hello`}</pre>
    </>
  );
}

export function FirstSteps({ hasAgents }: { hasAgents: boolean }) {
  return (
    <div class={hasAgents ? undefined : "columns"}>
      {!hasAgents && (
        <Card title="Add an agent">
          <div class="card-body stack">
            <AddAgent />
          </div>
        </Card>
      )}
      <Card title="Submit a build">
        <div class="card-body stack">
          <SubmitBuild />
        </div>
      </Card>
    </div>
  );
}
