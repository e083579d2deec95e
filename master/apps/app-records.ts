import { describeWaiting } from "../../allocator/index.ts";
import type { App, AppTask, EndedAppTask, WaitingInstance } from "../../protocol/apps.ts";
import { persistentDirectory } from "../../protocol/apps.ts";
import { formatDuration, toTimestamp } from "../../protocol/units.ts";
import type { Farm } from "../farm.ts";
import { type EndedTask, hasRun, type Task } from "../tasks/task.ts";
import {
  endingOf,
  FAILURES_TO_HALT,
  persistentKey,
  placeOf,
  revisionToStart,
  type StoredApp,
  slotOf,
  templateOf,
} from "./app.ts";
import { hostPorts } from "./instance.ts";
import type { Supervisor } from "./supervisor.ts";

/* An app as the API shows it. */

type Parts = Pick<Farm, "apps" | "agents">;

const identify = ({ id, agent, startedAt }: Task) => ({ id, ...placeOf(id), agent, startedAt: toTimestamp(startedAt) });

function conditionOf({ agents }: Parts, supervisor: Supervisor, task: Task): Pick<AppTask, "state" | "message"> {
  if (task.stop) return { state: "stopping", message: task.stop.reason };
  const away = agents.find(task.agent)?.connection ? null : "Its agent is disconnected.";
  if (supervisor.isUp(task)) return { state: "running", message: away };
  if (hasRun(task)) return { state: "starting", message: away ?? "Its health check has yet to pass." };
  const pulling = task.status?.timeline.at(-1)?.phase === "pulling";
  return { state: "starting", message: away ?? (pulling ? "Its image is being pulled." : null) };
}

function toEnded(task: EndedTask): EndedAppTask {
  const { failed, message } = endingOf(task);
  return { ...identify(task), state: failed ? "failed" : "stopped", message, finishedAt: toTimestamp(task.finishedAt) };
}

function whyQueued({ agents }: Parts, { app, framework }: Supervisor, instance: number): WaitingInstance {
  const { persistent, unique } = templateOf(app, revisionToStart(app));
  const pin = persistent === undefined ? undefined : slotOf(app, instance).pin;
  const explanation = framework.explain(app.name, instance);
  if (!explanation) return { instance, reason: "farm_busy", message: "the instances before it are placed first" };
  const { reason, message } = describeWaiting(explanation, "instance");
  if (pin !== undefined) {
    const state = agents.find(pin)?.standing(0, Date.now()).state ?? "no longer in the farm";
    const where = `its persistent directory is on ${pin}`;
    if (state !== "online") return { instance, reason: "pinned", message: `${where}, which is ${state}` };
    return { instance, reason, message: `${where}; ${message}` };
  }
  const apart = unique.length > 0 && reason !== "over_limit" ? `; it needs a ${unique.join(" and a ")} to itself` : "";
  return { instance, reason, message: message + apart };
}

function whyPaused(app: StoredApp, instance: number, ended: readonly EndedAppTask[]): WaitingInstance {
  const { failures, notBefore } = slotOf(app, instance);
  const pause = formatDuration(Math.max(1, Math.ceil((notBefore - Date.now()) / 1000)) * 1000);
  const last = ended.find((task) => task.instance === instance && task.state === "failed");
  const count = failures === 1 ? "it failed" : `it failed ${failures} times in a row`;
  return {
    instance,
    reason: "backoff",
    message: `${count} and restarts in ${pause}${last ? `. ${last.message}` : ""}`,
  };
}

function summarize(
  app: StoredApp,
  running: number,
  waiting: readonly WaitingInstance[],
): Pick<App, "state" | "message"> {
  const { rollout, revision, stable, instances } = app;
  const [first] = waiting;
  const message = first ? `Instance ${first.instance} is waiting: ${first.message}` : null;
  if (instances === 0) return { state: "stopped", message: null };
  if (rollout?.halted) {
    const what = `The update to revision ${revision} was halted after ${FAILURES_TO_HALT} failures.`;
    const advice = `Revision ${stable} stands in until the app is changed or restarted.`;
    return { state: "halted", message: `${what} ${advice} The last failure: ${rollout.halted}` };
  }
  if (rollout) return { state: "updating", message };
  return { state: running < instances ? "degraded" : "running", message };
}

export function toApp(parts: Parts, supervisor: Supervisor): App {
  const { app, vacancies } = supervisor;
  const { name, team, instances, update, revision } = app;
  const byInstance = (a: { instance: number }, b: { instance: number }) => a.instance - b.instance;
  const tasks = supervisor.tasks.map((task) => ({
    ...identify(task),
    ...conditionOf(parts, supervisor, task),
    host: parts.apps.hostOf(task),
    ports: hostPorts(task),
  }));
  const ended = parts.apps.history.of(name).map(toEnded);
  const waiting = [
    ...vacancies.start.map((instance) => whyQueued(parts, supervisor, instance)),
    ...vacancies.paused.map((instance) => whyPaused(app, instance, ended)),
  ].sort(byInstance);
  const running = new Set(tasks.filter(({ state }) => state === "running").map(({ instance }) => instance)).size;
  const pins = Object.entries(app.slots).flatMap(([key, { pin: agent }]) => {
    const instance = Number(key);
    return agent === undefined
      ? []
      : { instance, agent, directory: persistentDirectory(team, persistentKey(app, instance)) };
  });
  return {
    name,
    team,
    instances,
    update,
    ...templateOf(app),
    ...summarize(app, running, waiting),
    revision,
    running,
    tasks: tasks.sort(byInstance),
    waiting,
    ended,
    pins,
    createdAt: toTimestamp(app.createdAt),
    updatedAt: toTimestamp(app.updatedAt),
  };
}
