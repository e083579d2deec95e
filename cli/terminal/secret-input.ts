import { createInterface } from "node:readline";
import { Writable } from "node:stream";
import { LIMITS } from "../../protocol/limits.ts";
import { decodeText } from "../../protocol/text-encoding.ts";
import { Failure } from "../failure.ts";
import { readAtMost } from "./input-file.ts";

const MOST_BYTES = 4 * LIMITS.valueLength;

/** Reads one line from the terminal without showing it. */
function prompt(question: string): Promise<string> {
  const nowhere = new Writable({ write: (_chunk, _encoding, done) => done() });
  const terminal = createInterface({ input: process.stdin, output: nowhere, terminal: true });
  process.stderr.write(`${question}: `);
  return new Promise((resolve) => {
    const lines: string[] = [];
    // A pasted key arrives as many lines at once, and keeping only the first would store a part of it.
    terminal.on("line", (line) => lines.push(line) === 1 && setTimeout(() => terminal.close(), 100));
    terminal.on("close", () => {
      process.stderr.write("\n");
      resolve([...lines, lines.length > 0 ? terminal.line : ""].join("\n"));
    });
  });
}

async function readPiped(): Promise<string> {
  const bytes = await readAtMost(process.stdin, MOST_BYTES);
  if (bytes.length > MOST_BYTES) {
    throw new Failure("invalid", `the value is longer than ${LIMITS.valueLength} characters, which is the limit.`);
  }
  const decoded = decodeText(bytes);
  if (!decoded.ok) throw new Failure("invalid", "the value is not text. Encode it first, for example with base64.");
  return decoded.text;
}

/** From standard input or a prompt, never from an argument, which the shell's history and `ps` would show. */
export async function readSecret(question: string): Promise<string> {
  const text = process.stdin.isTTY ? await prompt(question) : await readPiped();
  // One line loses the break that `echo` adds. A file of several keeps its last, without which ssh refuses a key.
  const value = /^[^\n]*\n$/.test(text) ? text.slice(0, -1) : text;
  if (value === "") throw new Failure("invalid", "the value is empty, so nothing was stored.");
  return value;
}
