import { posix } from "node:path";
import type { FastifyRequest } from "fastify";
import { z } from "zod";
import { ArtifactList, ArtifactQuery, taskArtifactsPath } from "../../../protocol/artifacts.ts";
import { Problem } from "../../../protocol/problems.ts";
import { toTimestamp } from "../../../protocol/units.ts";
import type { ByteRange } from "../../blobs/artifact-store.ts";
import { attemptId } from "../../builds/attempt.ts";
import { artifactLifeMs } from "../../retention/schedule.ts";
import type { Asker } from "../access.ts";
import { type Api, NoContent, streamOf } from "../route.ts";
import { streamBody, withStreamedBodies } from "../streamed-bodies.ts";
import { ownAttempt, TaskParams } from "../task-access.ts";
import { BuildParams, chooseAttempt, findBuild } from "./build-routes.ts";

const FileResponse = streamOf("application/octet-stream", "The file's bytes");

async function findBundle(request: Asker, id: string, named: number | undefined) {
  const build = await findBuild(request, id);
  const attempt = chooseAttempt(build, named);
  const taskId = attemptId(build.id, attempt);
  return { attempt, taskId, bundle: await request.farm.artifacts.find(taskId) };
}

/** RFC 6266: a plain name for old clients, and the true one encoded. */
function attachment(path: string): string {
  const name = posix.basename(path);
  const encoded = encodeURIComponent(name).replace(/['()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16)}`);
  return `attachment; filename="${name.replace(/[^\w .+-]/g, "_")}"; filename*=UTF-8''${encoded}`;
}

/** One range, which is what resuming a download needs. RFC 9110 lets any other be answered with the whole. */
function requestedRange(
  { headers }: Pick<FastifyRequest, "headers">,
  size: number,
  etag: string,
): ByteRange | undefined {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/.exec(headers.range ?? "") ?? [];
  if ((!first && !last) || (headers["if-range"] ?? etag) !== etag) return undefined;
  const start = first ? Number(first) : Math.max(0, size - Number(last));
  const end = first && last ? Math.min(size, Number(last) + 1) : size;
  return start < end ? { start, end } : undefined;
}

export function artifactRoutes(api: Api): void {
  api.get(
    "/v1/builds/:id/artifacts",
    {
      config: { access: "read" },
      schema: {
        summary: "List a build's artifacts",
        tags: ["builds"],
        params: BuildParams,
        querystring: ArtifactQuery,
        response: { 200: ArtifactList },
      },
    },
    async (request) => {
      const { attempt, bundle } = await findBundle(request, request.params.id, request.query.attempt);
      if (!bundle) return { attempt, artifacts: [], expiresAt: null };
      const artifacts = [...bundle.contents.values()].map(({ artifact }) => artifact);
      return {
        attempt,
        artifacts,
        expiresAt: toTimestamp(bundle.storedAt + artifactLifeMs(request.farm.settings)),
      };
    },
  );

  api.get(
    "/v1/builds/:id/artifacts/*",
    {
      config: { access: "read" },
      schema: {
        summary: "Download an artifact",
        description: "The ETag is its SHA-256. A Range header is honoured.",
        tags: ["builds"],
        params: BuildParams.extend({ "*": z.string().describe("The artifact's path") }),
        querystring: ArtifactQuery,
        response: { ...FileResponse, 206: FileResponse[200] },
      },
    },
    async (request, reply) => {
      const { id, "*": path } = request.params;
      const { attempt, taskId, bundle } = await findBundle(request, id, request.query.attempt);
      const missing = () => {
        const what = bundle
          ? `no artifact ${JSON.stringify(path.slice(0, 200))}`
          : "no artifacts, or they have aged out";
        return new Problem("not_found", `Attempt ${attempt} of build ${id} has ${what}.`);
      };
      const entry = bundle?.contents.get(path);
      if (!entry) throw missing();
      const { size, sha256 } = entry.artifact;
      const etag = `"${sha256}"`;
      const range = requestedRange(request, size, etag);
      const bytes = await request.farm.artifacts.read(taskId, entry, range);
      if (!bytes) throw missing();
      if (range) reply.code(206).header("content-range", `bytes ${range.start}-${range.end - 1}/${size}`);
      // A build chose these bytes, and they come from the origin that holds the board's session.
      reply.headers({
        "content-type": "application/octet-stream",
        "content-disposition": attachment(path),
        "content-security-policy": "sandbox; default-src 'none'",
        "cross-origin-resource-policy": "same-origin",
        "content-length": range ? range.end - range.start : size,
        "accept-ranges": "bytes",
        etag,
      });
      return bytes;
    },
  );

  withStreamedBodies(api, (api) =>
    api.put(
      taskArtifactsPath(":task"),
      {
        config: { access: "agent" },
        schema: {
          summary: "Store an attempt's artifacts",
          description: "The body is a manifest as one line of JSON, then the bytes of each file.",
          tags: ["agents"],
          params: TaskParams,
          response: NoContent,
        },
      },
      async (request, reply) => {
        const { id } = ownAttempt(request, request.params.task);
        await streamBody(request, (body) => request.farm.artifacts.put(id, body));
        reply.code(204);
        return null;
      },
    ),
  );
}
