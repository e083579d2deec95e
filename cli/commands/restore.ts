import { resolve } from "node:path";
import type { Command } from "commander";
import { examples } from "../flags/parsers.ts";
import { addPlaceFlags, type PlaceFlags, placesOf } from "../flags/place-flags.ts";
import { counted, present } from "../terminal/output.ts";

const EXAMPLES = examples(
  "evenkeel restore /backups/monday --data-dir /var/lib/evenkeel",
  "evenkeel restore /backups/monday --database postgres://db.example.com/evenkeel --blob-dir /mnt/blobs",
);

export function define(command: Command): void {
  addPlaceFlags(command.argument("<backup>", "A directory that evenkeel backup wrote"))
    .addHelpText("after", EXAMPLES)
    .action(async (backup: string, flags: PlaceFlags) => {
      const { restore } = await import("../../master/backup/index.ts");
      const made = await restore(resolve(backup), placesOf(flags));
      present(flags, made, () => `Restored ${counted(made.builds, "build")}, from the backup of ${made.createdAt}.`);
    });
}
