import { Problem } from "../../protocol/problems.ts";

/** Refuses one more of what `owner`, such as "Team web" or "The farm", already has `count` of. */
export function requireRoom(owner: string, count: number, things: string, limit: number): void {
  if (count < limit) return;
  throw new Problem("quota_exceeded", `${owner} has ${limit} ${things}, which is the limit. Delete one first.`);
}
