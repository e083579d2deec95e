import { z } from "zod";
import { BuildRequest } from "../../../protocol/build-spec.ts";
import { hasEnded } from "../../../protocol/build-state.ts";
import { Build, BuildDetail, BuildPage, BuildQuery, WaitQuery } from "../../../protocol/builds.ts";
import { text } from "../../../protocol/fields.ts";
import { LIMITS } from "../../../protocol/limits.ts";
import { Problem } from "../../../protocol/problems.ts";
import { listBuilds, readAttempts, readBuild, readSpec } from "../../builds/build-queries.ts";
import { toBuild, toBuildDetail } from "../../builds/build-records.ts";
import type { Farm } from "../../farm.ts";
import type { BuildRow } from "../../store/tables.ts";
import { type Asker, actFor, sees, teamOf } from "../access.ts";
import { requirePlaceToWait } from "../open-requests.ts";
import { type Api, whileOpen } from "../route.ts";

const tags = ["builds"];

export const BuildParams = z.object({ id: z.string() });

const IdempotencyHeader = z.looseObject({
  "idempotency-key": text(LIMITS.idempotencyKeyLength)
    .min(1, "is empty.")
    .optional()
    .describe("Repeating a request with the same key gives the build that it made the first time"),
});

/** The stored build. Another team's is as unknown as one that never was. */
export async function findBuild({ farm, caller }: Asker, id: string): Promise<BuildRow> {
  const build = await readBuild(farm.store.db, id.toLowerCase());
  if (build && sees(caller, build.team)) return build;
  throw new Problem("not_found", `There is no build ${id.slice(0, 80)}.`, {
    errors: [{ path: "id", message: "is not the id of a build that your token can see." }],
  });
}

/** The attempt that was named, or else the latest. */
export function chooseAttempt(build: BuildRow, named: number | undefined): number {
  const cancelledBeforeRetry = build.finishedAt !== null && build.startedAt === null && build.attempt > 1;
  const attempt = named ?? build.attempt - Number(cancelledBeforeRetry);
  if (attempt <= build.attempt) return attempt;
  throw Problem.inField("attempt", `build ${build.id} has got no further than attempt ${build.attempt}.`, "not_found");
}

const presentBuild = (farm: Farm, row: BuildRow): Build =>
  toBuild(row, row.state === "queued" ? farm.builds.waiting(row) : undefined);

export function buildRoutes(api: Api): void {
  api.post(
    "/v1/builds",
    {
      config: { access: "write" },
      schema: {
        summary: "Submit a build",
        tags,
        headers: IdempotencyHeader,
        body: BuildRequest,
        response: { 201: Build },
      },
    },
    async (request, reply) => {
      const { farm, body, headers } = request;
      const build = await farm.admission.submit(teamOf(request, body.team), body, headers["idempotency-key"]);
      reply.code(201).header("location", `/v1/builds/${build.id}`);
      return presentBuild(farm, build);
    },
  );

  api.get(
    "/v1/builds",
    {
      config: { access: "read" },
      schema: { summary: "List builds, newest first", tags, querystring: BuildQuery, response: { 200: BuildPage } },
    },
    async ({ farm, caller, query }) => {
      const team = query.team === undefined ? undefined : actFor(caller, query.team);
      const visible = { ...query, team: caller.kind === "team" ? caller.team : team };
      const { rows, next } = await listBuilds(farm.store.db, visible, farm.names);
      // A deleted team's builds can still be listed, so only an empty page is worth a second look at the name.
      if (team !== undefined && rows.length === 0) farm.teams.get(team, "team");
      return { builds: rows.map((row) => presentBuild(farm, row)), next };
    },
  );

  api.get(
    "/v1/builds/:id",
    {
      config: { access: "read" },
      schema: {
        summary: "Get a build, or wait for it to end",
        tags,
        params: BuildParams,
        querystring: WaitQuery,
        response: { 200: BuildDetail },
      },
    },
    async (request, reply) => {
      const { farm, params, query } = request;
      let build = await findBuild(request, params.id);
      if (query.wait && !hasEnded(build.state)) {
        requirePlaceToWait(request);
        await farm.watch.until(build.id, () => false, whileOpen(reply, query.wait * 1000));
        build = await findBuild(request, params.id);
      }
      const { db } = farm.store;
      return toBuildDetail(presentBuild(farm, build), await readSpec(db, build.id), await readAttempts(db, build.id));
    },
  );

  api.post(
    "/v1/builds/:id/cancel",
    {
      config: { access: "write" },
      schema: {
        summary: "Cancel a build",
        description: "A build on an agent keeps its state, with cancelRequested set, until it has been stopped.",
        tags,
        params: BuildParams,
        response: { 200: Build },
      },
    },
    async (request) => {
      const { farm, params } = request;
      farm.builds.cancel((await findBuild(request, params.id)).id);
      await farm.store.durable();
      const build = await findBuild(request, params.id);
      if (build.cancelRequested) return presentBuild(farm, build);
      throw new Problem("build_ended", `Build ${build.id} has already ${build.state}, so there is nothing to cancel.`);
    },
  );

  api.post(
    "/v1/builds/:id/retry",
    {
      config: { access: "write" },
      schema: {
        summary: "Run an ended build again, as a new build",
        tags,
        params: BuildParams,
        headers: IdempotencyHeader,
        response: { 201: Build },
      },
    },
    async (request, reply) => {
      const { farm, params, headers } = request;
      const build = await farm.admission.retry(await findBuild(request, params.id), headers["idempotency-key"]);
      reply.code(201).header("location", `/v1/builds/${build.id}`);
      return presentBuild(farm, build);
    },
  );
}
