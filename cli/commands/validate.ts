import { existsSync } from "node:fs";
import type { Command } from "commander";
import { AppRequest, resolveApp } from "../../protocol/app-spec.ts";
import { BuildRequest, type Preset } from "../../protocol/build-spec.ts";
import { type Document, DocumentError } from "../../protocol/document.ts";
import type { FileKind } from "../../protocol/editor-schemas.ts";
import { FarmFile } from "../../protocol/farm-file.ts";
import { check } from "../../protocol/field-errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { resolveSpec } from "../../protocol/spec-resolution.ts";
import { findProjectFile } from "../builds/submission.ts";
import { EXIT_CODES, Failure } from "../failure.ts";
import { readInputFile } from "../terminal/input-file.ts";
import { print, printErrors, printJson } from "../terminal/output.ts";

type Verdict =
  | { valid: true; kind: "build"; value: BuildRequest }
  | { valid: true; kind: "app"; value: AppRequest }
  | { valid: true; kind: "farm"; value: FarmFile }
  | { valid: false; errors: string[] };

export function define(command: Command): void {
  command
    .argument("[files...]", "- reads standard input (default: evenkeel.yml and farm.yml, if they are here)")
    .option("--json", "Print what each file was read as, or its errors")
    .action(async (named: string[], flags: { readonly json?: boolean }) => {
      const files = [];
      for (const file of named.length > 0 ? named : filesHere()) files.push({ file, ...(await judge(file)) });
      if (files.some(({ valid }) => !valid)) process.exitCode = EXIT_CODES.invalid;
      if (flags.json) return printJson({ files });
      for (const verdict of files) {
        if (verdict.valid)
          print(`${verdict.file}: a valid ${verdict.kind === "farm" ? "farm file" : `${verdict.kind} spec`}`);
        else printErrors(verdict.errors);
      }
    });
}

function filesHere(): string[] {
  const files = [findProjectFile(), ["farm.yml", "farm.yaml"].find((name) => existsSync(name))].flatMap(
    (file) => file ?? [],
  );
  if (files.length === 0) throw new Failure("usage", "there is no evenkeel.yml or farm.yml here. Name a file.");
  return files;
}

async function judge(file: string): Promise<Verdict> {
  try {
    const document = await readInputFile(file);
    const kind = kindOf(document.value);
    if (kind === "build") return { valid: true, kind, value: checkSpec(document) };
    if (kind === "app") return { valid: true, kind, value: checkApp(document) };
    return { valid: true, kind, value: document.accept(check(FarmFile, document.value)) };
  } catch (error) {
    if (!(error instanceof DocumentError || error instanceof Failure)) throw error;
    return { valid: false, errors: error.message.split("\n") };
  }
}

/** Whichever kind of file has more of its fields. */
function kindOf(value: unknown): FileKind {
  const count = (shape: object) => Object.keys(value ?? {}).filter((key) => Object.hasOwn(shape, key)).length;
  const asBuild = count(BuildRequest.shape);
  if (count(FarmFile.shape) > asBuild) return "farm";
  return count(AppRequest.shape) > asBuild ? "app" : "build";
}

/** Only the master knows a label, so one is taken to supply whatever the spec lacks. */
const ANY_LABEL: Preset = { image: "any", run: "true", resources: { cpus: LIMITS.amount, mem: LIMITS.amount } };

function checkSpec(document: Document): BuildRequest {
  const request = document.accept(check(BuildRequest, document.value));
  document.accept(resolveSpec(request, "any", request.label === undefined ? {} : ANY_LABEL));
  return request;
}

function checkApp(document: Document): AppRequest {
  const request = document.accept(check(AppRequest, document.value));
  document.accept(resolveApp(request, "any"));
  return request;
}
