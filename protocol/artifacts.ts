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

/**
 * An attempt's artifacts travel and are stored as one bundle: this as a line of JSON, then the bytes of each file in
 * its order.
 */
export const BundleManifest = z.object({
  version: z.literal(1),
  artifacts: z
    .array(Artifact)
    .max(MOST_ARTIFACTS)
    .refine((artifacts) => new Set(artifacts.map(({ path }) => path)).size === artifacts.length, "names a path twice."),
});
export type BundleManifest = z.output<typeof BundleManifest>;

/** An agent puts a task's bundle at the first, and gets the task's upload from the second. */
export const taskArtifactsPath = (taskId: string): string => `/v1/agent/tasks/${taskId}/artifacts`;
export const taskUploadPath = (taskId: string): string => `/v1/agent/tasks/${taskId}/upload`;

/** `GET /v1/builds/:id/artifacts`. The list is empty until the attempt has sent them all. */
export const ArtifactList = z.object({
  attempt: z.int(),
  artifacts: z.array(Artifact).describe("In the order of their paths"),
  expiresAt: Timestamp.nullable().describe("When they age out; null if there are none"),
});
export type ArtifactList = z.output<typeof ArtifactList>;

export const ArtifactQuery = object({ attempt: integer(1, 1_000_000).optional().describe("The latest by default") });

/** The answer to `POST /v1/uploads`, whose body is a gzipped tar archive. */
export const Upload = z.object({
  id: UploadId.describe("The archive's SHA-256, to be given as `source.upload`"),
  team: z.string(),
  size: z.int().describe("Bytes"),
});
export type Upload = z.output<typeof Upload>;

/** What an upload may unpack to. Its packed size is limited by the master's `--upload-limit`. */
export const UNPACKED_LIMITS = { bytes: 8 * 2 ** 30, entries: 500_000 } as const;
