/* Results go to standard output, and all that is said about them to standard error. */

/** Controls, which a terminal would obey, and the marks that reorder or break the text around them. */
const UNPRINTABLE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

const escaped = (character: string) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;

/** One line that shows as it reads, whoever wrote it. */
export const printable = (text: string): string => text.replace(/\r?\n|\t/g, " ").replace(UNPRINTABLE, escaped);

const printableLines = (text: string) => text.split(/\r?\n/).map(printable).join("\n");

export function print(text: string): void {
  process.stdout.write(`${printableLines(text)}\n`);
}

export function note(text: string): void {
  process.stderr.write(`evenkeel: ${printableLines(text)}\n`);
}

/** With no prefix, so that an editor can jump to each `file:line:`. */
export function printErrors(lines: readonly string[]): void {
  process.stderr.write(`${lines.map(printable).join("\n")}\n`);
}

/** JSON escapes only the first 32 controls by itself. */
export const toJson = (value: unknown, indent?: number): string =>
  JSON.stringify(value, null, indent).replace(UNPRINTABLE, (mark) => (mark === "\n" ? mark : escaped(mark)));

export function printJson(value: unknown): void {
  process.stdout.write(`${toJson(value, 2)}\n`);
}

/** The value itself with `--json`, and otherwise words for people. */
export function present(flags: { readonly json?: boolean }, value: unknown, inWords: () => string): void {
  if (flags.json) printJson(value);
  else print(inWords());
}

/** A last line that is rewritten in place. It shows only on a terminal. */
export function showProgress(text: string): void {
  if (!process.stderr.isTTY) return;
  process.stderr.write(`\r\x1b[K${printable(text).slice(0, (process.stderr.columns || 80) - 1)}`);
}

export const clearProgress = (): void => showProgress("");

export const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? "" : "s"}`;
