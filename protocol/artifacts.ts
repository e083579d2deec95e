import { z } from "zod";
import { integer, object, Timestamp, text } from "./fields.ts";
import { LIMITS } from "./limits.ts";
import { UploadId } from "./source.ts";

/** For one attempt. Their bytes are limited by the master's `--artifact-limit`. */
export const MOST_ARTIFACTS = 10_000;

/** Relative to the workspace, in a form that names a file under any directory that it is joined to. */
export const ArtifactPath = text(LIMITS.pathLength).refine(
  (path) => !/[\p{Cc}\p{Cs}]/u.test(path) && path.split("/").every((part) => !["", ".", ".."].includes(part)),
  'must be a relative path with no control characters and no "." or ".." in it.',
);

export const Artifact = z.object({
  path: ArtifactPath,
  size: z.int().min(0).describe("Bytes"),
  sha256: z.string().regex(/^[0-9a-f]{64}$/),
  executable: z.boolean(),
});
export type Artifact = z.output<typeof Artifact>;

/** `GET /v1/builds/:id/artifacts`. The list is empty until the attempt has sent them all. */
export const ArtifactList = z.object({
  attempt: z.int(),
  artifacts: z.array(Artifact).describe("In the order of their paths"),
  expiresAt: Timestamp.nullable().describe("When they age out; null if there are none"),
});
export type ArtifactList = z.output<typeof ArtifactList>;

export const ArtifactQuery = object({ attempt: integer(1, 1_000_000).optional().describe("The latest by default") });

/** Where one artifact is downloaded from. */
export function artifactUrl(buildId: string, path: string, attempt?: number): string {
  const encoded = path.split("/").map(encodeURIComponent).join("/");
  return `/v1/builds/${encodeURIComponent(buildId)}/artifacts/${encoded}${attempt ? `?attempt=${attempt}` : ""}`;
}

/** The answer to `POST /v1/uploads`, whose body is a gzipped tar archive. */
export const Upload = z.object({
  id: UploadId.describe("The archive's SHA-256, to be given as `source.upload`"),
  team: z.string(),
  size: z.int().describe("Bytes"),
});
export type Upload = z.output<typeof Upload>;
