import { z } from "zod";
import { AppRequest, resolveApp } from "../../../protocol/app-spec.ts";
import { App, AppList, AppLogQuery, AppQuery, ScaleRequest, UnpinRequest } from "../../../protocol/apps.ts";
import { WaitQuery } from "../../../protocol/builds.ts";
import { toFieldError } from "../../../protocol/field-errors.ts";
import { Name } from "../../../protocol/fields.ts";
import { LOG_HEADERS } from "../../../protocol/log-headers.ts";
import { didYouMean } from "../../../protocol/near-miss.ts";
import { Problem } from "../../../protocol/problems.ts";
import { placeOf } from "../../apps/app.ts";
import { toApp } from "../../apps/app-records.ts";
import type { Supervisor } from "../../apps/supervisor.ts";
import type { Farm } from "../../farm.ts";
import type { Task } from "../../tasks/task.ts";
import { type Asker, actFor, sees, teamOf } from "../access.ts";
import { LogResponse, streamRollingLog } from "../log-responses.ts";
import { type Api, durably, NoContent, noContent, whileOpen } from "../route.ts";

const tags = ["apps"];
const params = z.object({ name: Name });
const response = { 200: App };

const visibleApps = ({ farm, caller }: Asker) => farm.apps.list().filter(({ app }) => sees(caller, app.team));

function appInPath(request: Asker & { params: { name: string } }): Supervisor {
  const { name } = request.params;
  const found = request.farm.apps.find(name);
  if (found && sees(request.caller, found.app.team)) return found;
  const names = visibleApps(request).map(({ app }) => app.name);
  throw new Problem("not_found", `There is no app ${name}.${didYouMean(name, names)}`);
}

/** Made after the scheduler has had its turn, so that what it launches at once is not shown as waiting. */
async function present(farm: Farm, supervisor: Supervisor): Promise<App> {
  await farm.store.durable();
  return durably(farm, toApp(farm, supervisor));
}

function chooseTask(farm: Farm, { app, tasks }: Supervisor, { task: id, instance = 0 }: AppLogQuery): Task {
  const newestFirst = [...tasks.toReversed(), ...farm.apps.history.of(app.name)];
  const task = newestFirst.find((task) => (id === undefined ? placeOf(task.id).instance === instance : task.id === id));
  if (task) return task;
  const missing = id === undefined ? `has had no task for instance ${instance}` : `has no task ${id}`;
  throw new Problem("not_found", `App ${app.name} ${missing}. \`evenkeel apps show ${app.name}\` lists its tasks.`);
}

/** Resolves when a deleted app's last task has ended, it is made again, the term is over or the signal aborts. */
function untilGone({ events, store }: Farm, supervisor: Supervisor, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const look = () => {
      if (supervisor.app.deleted && supervisor.tasks.length > 0 && !signal.aborted && !store.ended.aborted) return;
      events.off("app", look);
      store.ended.removeEventListener("abort", look);
      resolve();
    };
    events.on("app", look);
    for (const end of [signal, store.ended]) end.addEventListener("abort", look);
    look();
  });
}

export function appRoutes(api: Api): void {
  api.get(
    "/v1/apps",
    {
      config: { access: "read" },
      schema: { summary: "List apps", tags, querystring: AppQuery, response: { 200: AppList } },
    },
    (request) => {
      const { farm, caller, query } = request;
      const team = query.team === undefined ? undefined : actFor(caller, query.team);
      const apps = visibleApps(request).filter(({ app }) => team === undefined || app.team === team);
      return durably(farm, { apps: apps.map((supervisor) => toApp(farm, supervisor)) });
    },
  );

  api.get(
    "/v1/apps/:name",
    { config: { access: "read" }, schema: { summary: "Get an app and its tasks", tags, params, response } },
    (request) => present(request.farm, appInPath(request)),
  );

  api.put(
    "/v1/apps/:name",
    {
      config: { access: "write" },
      schema: {
        summary: "Create an app, or update it one instance at a time",
        tags,
        params,
        body: AppRequest,
        response,
      },
    },
    (request) => {
      const { farm, body } = request;
      const resolved = resolveApp(body, teamOf(request, body.team));
      if (!resolved.ok) throw Problem.inFields(resolved.faults.map(toFieldError));
      return present(farm, farm.apps.put(request.params.name, resolved.value));
    },
  );

  api.delete(
    "/v1/apps/:name",
    {
      config: { access: "write" },
      schema: {
        summary: "Stop an app's tasks and delete it",
        tags,
        params,
        querystring: WaitQuery,
        response: NoContent,
      },
    },
    async (request, reply) => {
      const { farm, query } = request;
      const supervisor = appInPath(request);
      farm.apps.remove(supervisor);
      if (query.wait) await untilGone(farm, supervisor, whileOpen(reply, query.wait * 1000));
      return noContent(farm, reply);
    },
  );

  api.post(
    "/v1/apps/:name/scale",
    {
      config: { access: "write" },
      schema: { summary: "Set the number of instances", tags, params, body: ScaleRequest, response },
    },
    (request) => {
      const app = appInPath(request);
      request.farm.apps.scale(app, request.body.instances);
      return present(request.farm, app);
    },
  );

  api.post(
    "/v1/apps/:name/restart",
    {
      config: { access: "write" },
      schema: { summary: "Replace every instance, one at a time", tags, params, response },
    },
    (request) => {
      const app = appInPath(request);
      request.farm.apps.restart(app);
      return present(request.farm, app);
    },
  );

  api.post(
    "/v1/apps/:name/unpin",
    {
      config: { access: "write" },
      schema: { summary: "Let an instance leave its persistent directory", tags, params, body: UnpinRequest, response },
    },
    (request) => {
      const app = appInPath(request);
      request.farm.apps.unpin(app, request.body.instance);
      return present(request.farm, app);
    },
  );

  api.get(
    "/v1/apps/:name/log",
    {
      config: { access: "read" },
      schema: {
        summary: "Read or follow the log of one of an app's tasks",
        tags,
        params,
        querystring: AppLogQuery,
        response: LogResponse,
      },
    },
    async (request, reply) => {
      const { farm, query } = request;
      const { id } = chooseTask(farm, appInPath(request), query);
      return streamRollingLog(farm, reply.header(LOG_HEADERS.task, id), id, query);
    },
  );
}
