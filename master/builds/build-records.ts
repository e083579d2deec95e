import type { BuildSpec } from "../../protocol/build-spec.ts";
import type { Attempt, Build, BuildDetail, Step, Waiting } from "../../protocol/builds.ts";
import { stepsOf } from "../../protocol/spec-resolution.ts";
import type { StepStatus } from "../../protocol/task.ts";
import { toTimestamp, toTimestampOrNull } from "../../protocol/units.ts";
import type { BuildRow } from "../store/tables.ts";
import { hasRun, type Task } from "../tasks/task.ts";
import { attemptNumber } from "./attempt.ts";
import { endingOf } from "./verdict.ts";

/* Builds as the API shows them. */

export function toBuild(row: BuildRow, waiting?: Waiting): Build {
  return {
    id: row.id,
    team: row.team,
    name: row.name,
    state: row.state,
    reason: row.reason,
    message: row.message,
    exitCode: row.exitCode,
    agent: row.agent,
    attempt: row.attempt,
    resources: JSON.parse(row.resources),
    priority: row.priority,
    commit: row.commit,
    retryOf: row.retryOf,
    cancelRequested: row.cancelRequested === 1,
    submittedAt: toTimestamp(row.submittedAt),
    startedAt: toTimestampOrNull(row.startedAt),
    finishedAt: toTimestampOrNull(row.finishedAt),
    waiting,
  };
}

/** A lost agent never says how its steps ended, so they are settled here once the attempt is `over`. */
function toStep({ name, state, exitCode, startedAt, finishedAt, logOffset }: StepStatus, over: boolean): Step {
  const settled = state === "pending" ? "skipped" : state === "running" ? "cancelled" : state;
  return {
    name,
    state: over ? settled : state,
    exitCode: exitCode ?? null,
    startedAt: toTimestampOrNull(startedAt),
    finishedAt: toTimestampOrNull(finishedAt),
    durationMs: startedAt !== undefined && finishedAt !== undefined ? finishedAt - startedAt : null,
    logOffset: logOffset ?? null,
  };
}

const plannedSteps = (spec: BuildSpec) => stepsOf(spec).map(({ name }): StepStatus => ({ name, state: "pending" }));

function toAttempt(task: Task, spec: BuildSpec): Attempt {
  const { outcome, finishedAt, status } = task;
  const underWay = {
    state: hasRun(task) ? "running" : "starting",
    reason: null,
    message: null,
    exitCode: null,
  } as const;
  return {
    attempt: attemptNumber(task),
    agent: task.agent,
    ...(outcome && finishedAt !== null ? endingOf({ ...task, outcome, finishedAt }) : underWay),
    startedAt: toTimestamp(task.startedAt),
    finishedAt: toTimestampOrNull(finishedAt),
    timeline: (status?.timeline ?? []).map(({ phase, at }) => ({ phase, at: toTimestamp(at) })),
    steps: (status?.steps.length ? status.steps : plannedSteps(spec)).map((step) => toStep(step, outcome !== null)),
  };
}

export function toBuildDetail(build: Build, spec: BuildSpec, tasks: readonly Task[]): BuildDetail {
  const attempts = tasks.map((task) => toAttempt(task, spec));
  const latest = attempts.findIndex(({ attempt }) => attempt === build.attempt);
  return {
    ...build,
    spec,
    attempts,
    steps: attempts[latest]?.steps ?? plannedSteps(spec).map((step) => toStep(step, build.finishedAt !== null)),
    tests: tasks[latest]?.status?.tests ?? null,
  };
}
