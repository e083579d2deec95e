import type { FastifyRequest } from "fastify";
import { ZodType, z } from "zod";
import { DocumentError, readDocument } from "../../protocol/document.ts";
import { check, toFieldError } from "../../protocol/field-errors.ts";
import { Problem } from "../../protocol/problems.ts";
import { decodeText } from "../../protocol/text-encoding.ts";
import type { Api } from "./route.ts";

const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

/**
 * A number that would not print back as it was written, such as 1.10, is kept as text. Fields that want a number accept
 * it all the same, and an env value or a constraint stays what was typed.
 */
function parseJson(text: string): unknown {
  const json: unknown = JSON.parse(text);
  if (!/\.\d*0\s*[,\]}]|\d{16}/.test(text)) return json;
  const keep = (token: string) => (/["eE]/.test(token) || String(Number(token)) === token ? token : `"${token}"`);
  return JSON.parse(text.replace(STRING_OR_NUMBER, keep));
}

async function readJson(_request: FastifyRequest, bytes: Buffer): Promise<unknown> {
  if (bytes.length === 0) return undefined;
  const decoded = decodeText(bytes);
  if (!decoded.ok) throw new Problem("malformed_body", `body:${decoded.line}: ${decoded.message}`);
  try {
    return parseJson(decoded.text);
  } catch (error) {
    // The parser's own words may quote the body, which may be a secret.
    const position = /position (\d+)/.exec(String(error))?.[1];
    throw new Problem("malformed_body", `The body is not JSON${position ? `: see character ${position}` : ""}.`);
  }
}

async function readYaml(_request: FastifyRequest, bytes: Buffer): Promise<unknown> {
  try {
    return bytes.length === 0 ? undefined : readDocument(bytes, "body").value;
  } catch (error) {
    throw error instanceof DocumentError ? new Problem("malformed_body", error.message) : error;
  }
}

/** Reads and checks requests with the protocol's schemas. Responses are checked by the compiler, not at run time. */
export function installBodies(api: Api): void {
  api.removeAllContentTypeParsers();
  api.addContentTypeParser("application/json", { parseAs: "buffer" }, readJson);
  api.addContentTypeParser(["application/yaml", "application/x-yaml", "text/yaml"], { parseAs: "buffer" }, readYaml);

  api.setValidatorCompiler(({ schema }) => {
    if (!(schema instanceof ZodType)) throw new Error("A route's schemas must be zod schemas.");
    let compiled: ZodType | undefined;
    return (input: unknown) => {
      compiled ??= z.compile(schema);
      const checked = check(compiled, input ?? {});
      return checked.ok ? { value: checked.value } : { error: Problem.inFields(checked.faults.map(toFieldError)) };
    };
  });
  api.setSerializerCompiler(() => JSON.stringify);
}
