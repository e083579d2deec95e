import { hasEnded } from "../../../protocol/build-state.ts";
import type { Attempt, Build, BuildDetail } from "../../../protocol/builds.ts";
import { agentPath, amendQuery, buildPath, navigate, withQuery } from "../../address.ts";
import { useAction, useLive } from "../../api/live.ts";
import { request, send } from "../../api/request.ts";
import { mayActFor } from "../../api/session.ts";
import { formatAmounts, formatMoment, inWords } from "../../format.ts";
import { type LogSection, LogView } from "../../log/log-view.tsx";
import { useParameter } from "../../ui/filters.tsx";
import { Icon } from "../../ui/icon.tsx";
import { Card, Facts, Failure, Loaded, Notice, PageHead } from "../../ui/page.tsx";
import { LOOKS, State } from "../../ui/state.tsx";
import { Ago, Elapsed } from "../../ui/time.tsx";
import { Artifacts, Tests } from "./results.tsx";
import { specYaml } from "./spec-yaml.ts";
import { Timeline } from "./timeline.tsx";
import { WAITING_REASONS } from "./waiting.ts";

const FAILURE_TITLES = {
  exit_code: "The build failed",
  out_of_memory: "It ran out of memory",
  timed_out: "It ran out of time",
  image_pull_failed: "Its image could not be pulled",
  checkout_failed: "Its source could not be checked out",
  service_failed: "A service failed",
  start_failed: "It could not be started",
  agent_lost: "Its agent was lost",
};

function Outcome({ build: { state, waiting, reason, message, cancelRequested } }: { build: Build }) {
  if (cancelRequested && !hasEnded(state))
    return <Notice tone="warn" icon="clock" title="Cancelling: the agent is stopping it" />;
  if (waiting) {
    return (
      <Notice {...LOOKS.queued} title={`Waiting: ${WAITING_REASONS[waiting.reason]}`}>
        {waiting.message}
      </Notice>
    );
  }
  if (!hasEnded(state)) return null;
  const title = reason
    ? FAILURE_TITLES[reason]
    : state === "cancelled"
      ? "The build was cancelled"
      : "The build succeeded";
  return (
    <Notice {...LOOKS[state]} title={title}>
      {reason && message}
    </Notice>
  );
}

/** When a step has failed, those that passed start folded, so the failure is what is seen. */
function sectionsOf({ steps }: Attempt): LogSection[] {
  if (steps.length < 2) return [];
  const someFailed = steps.some(({ state }) => state === "failed");
  return steps.map(({ name, state, logOffset, exitCode, startedAt, finishedAt }) => ({
    offset: logOffset,
    folded: someFailed && state === "succeeded",
    heading: (
      <>
        <span class="name">{name}</span>
        {exitCode ? <span class="muted">exit {exitCode}</span> : null}
        <State state={state} compact />
        <span class="log-duration">
          {startedAt && (finishedAt || state === "running") && <Elapsed from={startedAt} to={finishedAt} />}
        </span>
      </>
    ),
  }));
}

function Attempts({ attempts, shown }: { attempts: readonly Attempt[]; shown: Attempt | undefined }) {
  return (
    <ol>
      {attempts.map(({ attempt, state, agent, reason, message, startedAt, finishedAt }) => (
        <li
          key={attempt}
          class="attempt"
          aria-current={attempts.length > 1 && attempt === shown?.attempt ? "true" : undefined}
        >
          <span class="spread">
            <a class="name" href={amendQuery({ attempt })}>
              Attempt {attempt}
            </a>
            <State state={state} />
          </span>
          <span class="spread muted">
            <a class="plain" href={agentPath(agent)}>
              {agent}
            </a>
            <span>
              <Elapsed from={startedAt} to={finishedAt} />
            </span>
          </span>
          {state !== "succeeded" && (message || reason) && (
            <p class="muted">{message ?? (reason && inWords(reason))}</p>
          )}
        </li>
      ))}
    </ol>
  );
}

function Details({ build }: { build: BuildDetail }) {
  const { spec, retryOf, commit } = build;
  return (
    <Facts
      facts={{
        Team: <a href={withQuery("/builds", { team: build.team })}>{build.team}</a>,
        Label: spec.label,
        Image: spec.image ? <code>{spec.image}</code> : "None: runs on the host",
        Resources: formatAmounts(build.resources),
        Source: spec.source && (spec.source.git ?? "An uploaded directory"),
        Ref: spec.source?.ref,
        Commit: commit && <code title={commit}>{commit.slice(0, 12)}</code>,
        Priority: build.priority !== 0 && build.priority,
        "Exit code": build.exitCode,
        "Retry of": retryOf && <a href={buildPath(retryOf)}>{retryOf}</a>,
        Submitted: formatMoment(build.submittedAt),
      }}
    />
  );
}

function BuildView({ build }: { build: BuildDetail }) {
  const action = useAction();
  const asked = Number(useParameter("attempt"));
  const shown = build.attempts.find(({ attempt }) => attempt === asked) ?? build.attempts.at(-1);
  const route = `/v1${buildPath(build.id)}`;
  const cancel = () => action.run(() => send(`${route}/cancel`, { method: "POST" }));
  const retry = () =>
    action.run(async () => navigate(buildPath((await request<Build>(`${route}/retry`, { method: "POST" })).id)));
  return (
    <>
      <PageHead
        title={build.name}
        badge={<State state={build.state} />}
        about={
          <>
            <a href="/builds">Builds</a> / {build.id} · {build.team} · submitted <Ago time={build.submittedAt} />
          </>
        }
      >
        {mayActFor(build.team) &&
          (hasEnded(build.state) ? (
            <button type="button" aria-disabled={action.busy} onClick={retry}>
              <Icon name="retry" />
              Retry
            </button>
          ) : (
            <button type="button" class="danger" aria-disabled={action.busy || build.cancelRequested} onClick={cancel}>
              <Icon name="slash" />
              Cancel
            </button>
          ))}
      </PageHead>
      <Failure error={action.error} />
      <Outcome build={build} />
      <div class="columns with-side">
        <div class="stack">
          <Timeline build={build} attempt={build.state === "queued" && !asked ? undefined : shown} />
          {build.tests && shown === build.attempts.at(-1) && <Tests tests={build.tests} />}
          {shown && (
            <LogView
              key={shown.attempt}
              url={`${route}/log?attempt=${shown.attempt}`}
              pin={{ attempt: shown.attempt }}
              fileName={`${build.id}-${shown.attempt}.log`}
              growing={shown.finishedAt === null}
              sections={sectionsOf(shown)}
            />
          )}
          {shown?.finishedAt && build.spec.artifacts.length > 0 && (
            <Artifacts build={build.id} attempt={shown.attempt} />
          )}
          <Card title="Spec">
            <pre class="spec">{specYaml(build.spec)}</pre>
          </Card>
        </div>
        <div class="stack">
          <Card title="Details">
            <Details build={build} />
          </Card>
          {shown && (
            <Card title="Attempts">
              <Attempts attempts={build.attempts} shown={shown} />
            </Card>
          )}
        </div>
      </div>
    </>
  );
}

export function BuildPage({ id }: { id: string }) {
  const live = useLive<BuildDetail>(`/v1${buildPath(id)}`, {
    gapMs: 250,
    // Why a build waits depends on the whole farm.
    when: ({ builds }, { state }) => !hasEnded(state) && (state === "queued" || (builds?.includes(id) ?? true)),
  });
  return <Loaded live={live}>{(build) => <BuildView build={build} />}</Loaded>;
}
