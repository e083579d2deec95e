import { type Command, InvalidArgumentError } from "commander";

/* The flags that `teams set` and `roles set` share. The master checks their values. */

type Limit = Readonly<Record<string, string>>;

export interface ShareFlags {
  readonly weight?: string;
  readonly limit?: Limit | "none";
}

function limit(text: string): Limit | "none" {
  if (text === "none") return text;
  const entries = text
    .split(/[;,]/)
    .filter((entry) => entry.trim() !== "")
    .map((entry) => entry.split(/[:=]/).map((part) => part.trim()));
  if (entries.length === 0 || entries.some((entry) => entry.length !== 2)) {
    throw new InvalidArgumentError("Write amounts such as 'cpus:16;mem:32GiB', or none.");
  }
  return Object.fromEntries(entries);
}

export function addShareFlags(command: Command): Command {
  return command
    .option("--weight <number>", "Its share beside its siblings'; 1 at first")
    .option("--limit <amounts>", "The most that it may hold at once, such as 'cpus:16;mem:32GiB', or none", limit);
}

/** What is not named stays as it is. */
export function changedShare(flags: ShareFlags, now: { weight?: number; limit?: Record<string, number> | null } = {}) {
  return { weight: flags.weight ?? now.weight, limit: flags.limit === "none" ? null : (flags.limit ?? now.limit) };
}
