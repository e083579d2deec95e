import type { Command } from "commander";
import { stringify } from "yaml";
import { Preset } from "../../protocol/build-spec.ts";
import { check } from "../../protocol/field-errors.ts";
import type { Label } from "../../protocol/teams.ts";
import { type ClientFlags, clientCommand, connect } from "../connection.ts";
import { listCommand } from "../listing.ts";
import { readInputFile } from "../terminal/input-file.ts";
import { present } from "../terminal/output.ts";
import { amounts, table } from "../terminal/table.ts";

const tabulate = (labels: readonly Label[]) =>
  table(labels, {
    LABEL: ({ name }) => name,
    IMAGE: ({ spec }) => spec.image,
    RESOURCES: ({ spec }) => amounts(spec.resources),
    DOCKER: ({ spec }) => spec.docker,
    CONSTRAINTS: ({ spec }) =>
      Object.entries(spec.constraints ?? {})
        .map(([name, value]) => `${name}=${value}`)
        .join(" "),
  });

export function define(command: Command): void {
  listCommand(command, "List the labels").action(async (flags: ClientFlags) => {
    const labels = await connect(flags).listLabels();
    present(flags, { labels }, () => (labels.length > 0 ? tabulate(labels) : "No labels."));
  });

  clientCommand(command.command("show <name>"))
    .description("Print a label's preset as YAML")
    .action(async (name: string, flags: ClientFlags) => {
      const label = await connect(flags).getLabel(name);
      present(flags, label, () => stringify(label.spec).replace(/\n$/, ""));
    });

  clientCommand(command.command("set <name>").alias("create"))
    .description("Create or replace a label")
    .requiredOption("-f, --file <file>", "A part of a build spec; - reads standard input")
    .action(async (name: string, flags: ClientFlags & { readonly file: string }) => {
      const document = await readInputFile(flags.file);
      const label = await connect(flags).putLabel(name, document.accept(check(Preset, document.value)));
      present(flags, label, () => tabulate([label]));
    });

  clientCommand(command.command("delete <name>").alias("rm"))
    .description("Delete a label. Builds that were submitted with it keep its fields")
    .action(async (name: string, flags: ClientFlags) => {
      await connect(flags).deleteLabel(name);
      present(flags, { deleted: name }, () => `Deleted label ${name}.`);
    });
}
