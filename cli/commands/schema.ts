import { Argument, type Command } from "commander";
import { editorSchema, type FileKind } from "../../protocol/editor-schemas.ts";
import { printJson } from "../terminal/output.ts";

export function define(command: Command): void {
  command
    .addArgument(new Argument("<kind>", "Which file").choices(["build", "app", "farm"] satisfies FileKind[]))
    .action((kind: FileKind) => printJson(editorSchema(kind)));
}
