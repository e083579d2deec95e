import { z } from "zod";
import { AppRequest } from "./app-spec.ts";
import { BuildRequest } from "./build-spec.ts";
import { TEMPLATE_KEY } from "./document.ts";
import { FarmFile } from "./farm-file.ts";

const FILES = {
  build: { title: "evenkeel build spec", schema: BuildRequest },
  app: { title: "evenkeel app spec", schema: AppRequest },
  farm: { title: "evenkeel farm file", schema: FarmFile },
};

export type FileKind = keyof typeof FILES;

/** A JSON Schema for completion and hints in editors. It knows the shapes; `evenkeel validate` checks the rest. */
export function editorSchema(kind: FileKind): object {
  const { title, schema } = FILES[kind];
  const generated = z.toJSONSchema(schema, { io: "input", target: "draft-7" });
  return { title, ...generated, patternProperties: { [TEMPLATE_KEY.source]: {} } };
}
