/* Reading whatever was thrown. What the API answers with is in problems.ts. */

/** The `code` of a system error, such as `ENOENT`. */
export const codeOf = (error: unknown): unknown => (error instanceof Error && "code" in error ? error.code : undefined);

export const hasCode = (error: unknown, ...codes: string[]): boolean => codes.includes(String(codeOf(error)));

/** Node reports a refused connection to a name with several addresses as an error with a code and no message. */
export const messageOf = (error: unknown): string =>
  error instanceof Error ? error.message || String(codeOf(error) ?? error.name) : String(error);
