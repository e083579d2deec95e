import { z } from "zod";
import { LogQuery } from "../../../protocol/builds.ts";
import { text } from "../../../protocol/fields.ts";
import {
  Framework,
  FrameworkPage,
  FrameworkQuery,
  FrameworkTask,
  FrameworkTaskPage,
  FrameworkTaskQuery,
} from "../../../protocol/frameworks.ts";
import { Problem } from "../../../protocol/problems.ts";
import type { Farm } from "../../farm.ts";
import { listFrameworks, listTasks, readFramework, readTask } from "../../frameworks/outside/outside-queries.ts";
import { toFramework, toFrameworkTask } from "../../frameworks/outside/outside-records.ts";
import type { OutsideFrameworkRow } from "../../store/tables.ts";
import { type Asker, actFor, sees } from "../access.ts";
import { LogResponse, refuseIfExpired, streamRollingLog } from "../log-responses.ts";
import type { Api } from "../route.ts";

const tags = ["outside frameworks"];
const params = z.object({ id: text(255) });
const taskParams = params.extend({ task: text(255).describe("Its `id` or its `clientId`") });

const present = (farm: Farm, row: OutsideFrameworkRow) => toFramework(row, farm.outside.get(row.id));

/** Another team's framework is answered like one that does not exist. */
async function findFramework({ farm, caller }: Asker, id: string): Promise<OutsideFrameworkRow> {
  const row = await readFramework(farm.store.db, id);
  if (row && sees(caller, row.team)) return row;
  throw new Problem("not_found", `There is no framework ${id}. \`evenkeel frameworks\` lists them.`);
}

async function findTask(asker: Asker, { id, task }: z.output<typeof taskParams>) {
  await findFramework(asker, id);
  const stored = await readTask(asker.farm.store.db, id, task);
  if (stored) return stored;
  throw new Problem("not_found", `Framework ${id} has no task ${task}.`);
}

/** What people do with outside frameworks. What the frameworks themselves call is in master/mesos. */
export function frameworkRoutes(api: Api): void {
  api.get(
    "/v1/frameworks",
    {
      config: { access: "read" },
      schema: {
        summary: "List outside frameworks, newest first",
        tags,
        querystring: FrameworkQuery,
        response: { 200: FrameworkPage },
      },
    },
    async ({ farm, caller, query }) => {
      const named = query.team === undefined ? undefined : actFor(caller, query.team);
      const team = caller.kind === "team" ? caller.team : named;
      const { rows, next } = await listFrameworks(farm.store.db, { ...query, team });
      if (named !== undefined && rows.length === 0) farm.teams.get(named, "team");
      return { frameworks: rows.map((row) => present(farm, row)), next };
    },
  );

  api.get(
    "/v1/frameworks/:id",
    {
      config: { access: "read" },
      schema: { summary: "Get an outside framework", tags, params, response: { 200: Framework } },
    },
    async (request) => present(request.farm, await findFramework(request, request.params.id)),
  );

  api.post(
    "/v1/frameworks/:id/teardown",
    {
      config: { access: "write" },
      schema: { summary: "Remove an outside framework and kill its tasks", tags, params, response: { 200: Framework } },
    },
    async (request) => {
      const { farm } = request;
      const { id } = await findFramework(request, request.params.id);
      farm.outside.get(id)?.remove("It was torn down through the REST API.");
      await farm.store.durable();
      return present(farm, await findFramework(request, id));
    },
  );

  api.get(
    "/v1/frameworks/:id/tasks",
    {
      config: { access: "read" },
      schema: {
        summary: "List an outside framework's tasks, newest first",
        tags,
        params,
        querystring: FrameworkTaskQuery,
        response: { 200: FrameworkTaskPage },
      },
    },
    async (request) => {
      const { id } = await findFramework(request, request.params.id);
      const { rows, next } = await listTasks(request.farm.store.db, id, request.query);
      return { tasks: rows.map(toFrameworkTask), next };
    },
  );

  api.get(
    "/v1/frameworks/:id/tasks/:task",
    {
      config: { access: "read" },
      schema: { summary: "Get an outside task", tags, params: taskParams, response: { 200: FrameworkTask } },
    },
    async (request) => toFrameworkTask(await findTask(request, request.params)),
  );

  api.get(
    "/v1/frameworks/:id/tasks/:task/log",
    {
      config: { access: "read" },
      schema: {
        summary: "Read or follow an outside task's log",
        tags,
        params: taskParams,
        querystring: LogQuery.omit({ attempt: true }),
        response: LogResponse,
      },
    },
    async (request, reply) => {
      const { task } = await findTask(request, request.params);
      const { farm, query } = request;
      if ((await farm.rollingLogs.extent(task.id)).size === 0) await refuseIfExpired(farm, task.id);
      return streamRollingLog(farm, reply, task.id, query);
    },
  );
}
