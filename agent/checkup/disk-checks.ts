import { constants, existsSync } from "node:fs";
import { access } from "node:fs/promises";
import { dirname } from "node:path";
import { messageOf } from "../../protocol/errors.ts";
import { measureDisk, shortage } from "../host/disk.ts";
import { type Finding, failed, ok } from "./finding.ts";

/** A directory that is yet to be made, or is closed to this user, is on the disk of the nearest one above it. */
const nearestExisting = (path: string): string => (existsSync(path) ? path : nearestExisting(dirname(path)));

export async function checkWorkDirectory(path: string, minFreePercent: number): Promise<Finding> {
  try {
    await access(nearestExisting(path), constants.W_OK | constants.X_OK);
  } catch (error) {
    const fix = "Give it to the agent's user with chown, or choose another with --work-dir.";
    return failed("disk", `cannot write in ${path}: ${messageOf(error)}`, fix);
  }
  return checkRoom(path, minFreePercent);
}

export async function checkRoom(path: string, minFreePercent: number): Promise<Finding> {
  const disk = await measureDisk(nearestExisting(path));
  const left = shortage(disk, minFreePercent);
  if (left === undefined) return ok("disk", `${Math.floor(disk.freeBytesPercent)}% is free under ${path}`);
  const fix = `Free some, or move it to a larger disk. An agent needs ${minFreePercent}% (--min-free) to take work.`;
  return failed("disk", `the disk under ${path} has only ${left} free`, fix);
}
