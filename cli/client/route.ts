import { ApiError } from "./errors.ts";

/** A path with each value encoded as one part of it: route`/v1/roles/${"eng/web"}`. */
export function route(literals: TemplateStringsArray, ...parts: string[]): string {
  // A URL resolves these away even when they are encoded, which would aim the request at the parent.
  const dots = parts.find((part) => /^\.{0,2}$/.test(part));
  if (dots !== undefined)
    throw new ApiError({ status: 400, code: "invalid_request", detail: `"${dots}" is not a name.` });
  return String.raw(literals, ...parts.map(encodeURIComponent));
}
