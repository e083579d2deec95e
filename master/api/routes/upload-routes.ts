import { taskUploadPath, Upload } from "../../../protocol/artifacts.ts";
import { Name, object } from "../../../protocol/fields.ts";
import { Problem } from "../../../protocol/problems.ts";
import { neededUploads } from "../../blobs/needed-uploads.ts";
import { readSpec } from "../../builds/build-queries.ts";
import { teamOf } from "../access.ts";
import { type Api, streamOf } from "../route.ts";
import { streamBody, withStreamedBodies } from "../streamed-bodies.ts";
import { ownAttempt, TaskParams } from "../task-access.ts";

export function uploadRoutes(api: Api): void {
  withStreamedBodies(api, (api) =>
    api.post(
      "/v1/uploads",
      {
        config: { access: "write" },
        schema: {
          summary: "Upload a directory to build",
          description: "The body is a gzipped tar archive. Give the answer's id as a build's `source.upload`.",
          tags: ["builds"],
          querystring: object({ team: Name.optional().describe("Implied by a team token") }),
          response: { 201: Upload },
        },
      },
      async (request, reply) => {
        const team = teamOf(request, request.query.team);
        const declared = Number(request.headers["content-length"] ?? 0);
        const { uploads, store, settings } = request.farm;
        const allowance = { quotaBytes: settings.uploadQuotaBytes, needed: () => neededUploads(store, team) };
        const upload = await streamBody(request, (body) => uploads.put(team, body, allowance, declared));
        reply.code(201);
        return upload;
      },
    ),
  );

  api.get(
    taskUploadPath(":task"),
    {
      config: { access: "agent" },
      schema: {
        summary: "Get the upload that an attempt builds",
        tags: ["agents"],
        params: TaskParams,
        response: streamOf("application/gzip", "The archive, as it was uploaded"),
      },
    },
    async (request, reply) => {
      const { uploads, store } = request.farm;
      const { team, source } = await readSpec(store.db, ownAttempt(request, request.params.task).owner);
      const archive = source?.upload === undefined ? undefined : await uploads.read(team, source.upload);
      if (!archive) throw new Problem("unknown_upload", "The build's upload is no longer stored. Upload it again.");
      reply.type("application/gzip");
      return archive;
    },
  );
}
