import type { Fault } from "../../protocol/task.ts";

/* Git's exit code says only that it failed, so why is read from its words. It runs in the C locale to keep them fixed. */

const anyOf = (...phrases: string[]) => new RegExp(phrases.join("|"), "i");

const CAUSES = [
  ["disk", anyOf("No space left", "Disk quota exceeded", "Read-only file system", "Input/output error")],
  [
    "credentials",
    anyOf("Authentication failed", "terminal prompts disabled", "Permission denied \\(", "error: 40[13]"),
  ],
  ["unknown-ref", anyOf("couldn't find remote ref", "not our ref", "unadvertised object", "no such remote ref")],
  ["no-shallow", anyOf("does not support shallow")],
  ["sha256", anyOf("mismatched algorithms", "does not support this repository's object format")],
  [
    "damage",
    anyOf(
      "corrupt",
      "bad object",
      "\\.lock'",
      "not a git repository",
      "did not send all necessary objects",
      "unresolved delta",
      "does not match index",
      "is too small",
      "is not a GIT packfile",
    ),
  ],
  [
    "outage",
    anyOf(
      "Could not resolve",
      "unable to look up",
      "(Failed|unable) to connect",
      "Connection (refused|reset|closed)",
      "timed out",
      "stalled for",
      "is unreachable",
      "No route to host",
      "(error:|HTTP) (5\\d\\d|429|408)",
      "Empty reply",
      "early EOF",
      "unexpected disconnect",
      "RPC failed",
      "hung up unexpectedly",
      "non-properly terminated",
      "rate limited",
      "(response|HTTP code) (5\\d\\d|429)",
      "transfer closed with",
      "was not closed cleanly",
      "Error in the pull function",
      "SSL_ERROR_SYSCALL",
      "unexpected eof while reading",
    ),
  ],
] as const;

export type GitCause = (typeof CAUSES)[number][0] | "other";

const FAULTS: Partial<Record<GitCause, Fault>> = { disk: "host", damage: "host", outage: "upstream" };

export class GitError extends Error {
  readonly why: GitCause;

  constructor(stderr: string) {
    const lines = stderr.split(/[\r\n]+/).filter((line) => line.trim() !== "" && !PROGRESS.test(line));
    super(lines.slice(-6).join("\n"));
    // Names are the user's, and a repository called "corrupt-data" has not damaged anything.
    const words = this.message.replace(/\S+:\/\/\S+|(?<=remote ref ).*/g, "");
    this.why = CAUSES.find(([, pattern]) => pattern.test(words))?.[0] ?? "other";
  }

  get fault(): Fault {
    return FAULTS[this.why] ?? "build";
  }
}

export const PROGRESS = /^(remote: )?(Total \d|[A-Z][a-z]+ (objects|deltas): +\d)/;

export const failedFor = (error: unknown, ...causes: GitCause[]): boolean =>
  error instanceof GitError && causes.includes(error.why);
