import { z } from "zod";
import { integer, object, pattern, Switch, VariableName } from "./fields.ts";
import { LIMITS } from "./limits.ts";

const HOST = String.raw`(?:[A-Za-z0-9][\w.-]*|\[[0-9A-Fa-f:]+\])`;
const USER = String.raw`(?:\w[\w.+-]*@)?`;
const PATH = String.raw`[^\s\p{Cc}]`;

/** Only network transports: `file:`, `ext::`, a bare path and a leading dash would all reach into the agent's host. */
export const GitUrl = pattern(
  new RegExp(`^(?:(?:https?|ssh|git)://${USER}${HOST}(?::\\d+)?/${PATH}+|\\w[\\w.+-]*@${HOST}:(?![-:])${PATH}+)$`, "u"),
  LIMITS.pathLength,
  "a git URL. Write https://, http://, ssh://, git:// or user@host:path, and keep any password in source.credentials.",
);

export const GitRef = pattern(
  /^(?![-+/.])(?!.*(?:\.\.|@\{|\/\/|\/\.))[^\s\p{Cc}~^:?*[\\]+(?<![./])$/u,
  255,
  "a branch, tag or commit.",
);

export const UploadId = pattern(/^[0-9a-f]{64}$/, 64, "the id of an upload.");

export const Source = object({
  git: GitUrl.optional(),
  ref: GitRef.optional().describe("A branch, tag or commit; the default branch if left out"),
  depth: integer(0, 1_000_000).optional().describe("Commits of history; 1 by default, 0 for all"),
  submodules: Switch.optional().describe("Check out submodules, recursively; true by default"),
  credentials: VariableName.optional().describe("The team secret that holds a token, user:password, or an SSH key"),
  upload: UploadId.optional().describe("A directory sent to POST /v1/uploads, in place of git"),
}).check(
  z.superRefine((source, context) => {
    if (source.git === undefined && source.upload === undefined) {
      context.addIssue({ code: "custom", path: ["git"], message: "is required." });
    } else if (source.upload !== undefined && Object.keys(source).length > 1) {
      context.addIssue({ code: "custom", path: ["upload"], message: "cannot be combined with git or its settings." });
    }
  }),
);
export type Source = z.output<typeof Source>;
