import type { MasterOptions } from "../../protocol/options.ts";
import { INCOMING } from "../blobs/incoming.ts";
import { UPLOADS } from "../blobs/upload-store.ts";

const DAY = 86_400_000;

/** From the last submission that named it. */
const KEEP_UPLOADS_MS = 7 * DAY;

export type RetentionPolicy = Pick<
  MasterOptions,
  "archiveAfterMs" | "keepLogsMs" | "keepArtifactsMs" | "keepBuildsMs"
> & {
  readonly blobDir: string;
  readonly archiveDir?: string | undefined;
};

/** What becomes of the files in one folder of one tier, by the time since they were last written. */
export interface Rule {
  readonly root: string;
  readonly folder: string;
  readonly removeAfterMs: number;
  readonly archive?: { readonly afterMs: number; readonly root: string } | undefined;
}

/** Nothing outlives the record that leads to it. */
export const artifactLifeMs = (policy: RetentionPolicy): number =>
  Math.min(policy.keepArtifactsMs, policy.keepBuildsMs);

export function retentionRules(policy: RetentionPolicy): Rule[] {
  const { blobDir, archiveDir } = policy;
  const archive = archiveDir === undefined ? undefined : { afterMs: policy.archiveAfterMs, root: archiveDir };
  const tiered = [
    { folder: "logs", removeAfterMs: Math.min(policy.keepLogsMs, policy.keepBuildsMs) },
    { folder: "artifacts", removeAfterMs: artifactLifeMs(policy) },
  ];
  const drafts = { folder: INCOMING, removeAfterMs: DAY };
  return [
    ...tiered.map((rule) => ({ ...rule, root: blobDir, archive })),
    { root: blobDir, folder: UPLOADS, removeAfterMs: KEEP_UPLOADS_MS },
    { root: blobDir, ...drafts },
    ...(archive ? [...tiered, drafts].map((rule) => ({ ...rule, root: archive.root })) : []),
  ];
}

/** The age at which a file first needs attention. */
export const firstDueMs = (rule: Rule): number => Math.min(rule.removeAfterMs, rule.archive?.afterMs ?? Infinity);

/** Hourly, or more often if that would be late by more than half of the shortest period. */
export function sweepIntervalMs(policy: RetentionPolicy): number {
  return Math.max(500, Math.min(3_600_000, ...retentionRules(policy).map((rule) => firstDueMs(rule) / 2)));
}
