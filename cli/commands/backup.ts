import { resolve } from "node:path";
import type { Command } from "commander";
import { formatBytes } from "../../protocol/units.ts";
import { examples } from "../flags/parsers.ts";
import { addPlaceFlags, type PlaceFlags, placesOf } from "../flags/place-flags.ts";
import { counted, present } from "../terminal/output.ts";

export function define(command: Command): void {
  addPlaceFlags(command.argument("<directory>", "Where to write it; new or empty"))
    .option("--archive-dir <dir>", "Its archive directory, to copy that too")
    .option("--no-blobs", "Leave out logs, artifacts and uploads")
    .addHelpText("after", examples("evenkeel backup /backups/monday --data-dir /var/lib/evenkeel"))
    .action(async (directory: string, flags: PlaceFlags & { blobs: boolean }) => {
      const { backUp } = await import("../../master/backup/index.ts");
      const made = await backUp(placesOf(flags), resolve(directory), flags);
      present(
        flags,
        made,
        () => `Backed up ${counted(made.builds, "build")} and ${formatBytes(made.bytes)} of files to ${directory}.`,
      );
    });
}
