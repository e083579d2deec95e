import { concat, linesOf, WINDOW_BYTES } from "./log-window.ts";
import { lastDrawing, plainText } from "./terminal-text.ts";

export const MOST_MATCHES = 1000;

/** Finds the lines of a log that hold some text, in any case, as the log's bytes stream past. */
export class LogSearch {
  /** The offsets of the first lines that match. */
  readonly matches: number[] = [];
  readonly #needle: string;
  readonly #decoder = new TextDecoder();
  #unfinished: Uint8Array = new Uint8Array();
  #start = 0;

  constructor(needle: string) {
    this.#needle = needle.toLowerCase();
  }

  get full(): boolean {
    return this.matches.length >= MOST_MATCHES;
  }

  /** For a log whose first byte is no longer at offset 0. */
  beginAt(offset: number): void {
    this.#start = offset;
  }

  add(chunk: Uint8Array): void {
    const bytes = concat([this.#unfinished, chunk]);
    const whole = bytes.lastIndexOf(10) + 1;
    const cut = bytes.length - whole > WINDOW_BYTES ? bytes.length : whole;
    this.#scan(bytes.subarray(0, cut));
    this.#unfinished = bytes.subarray(cut);
  }

  end(): void {
    this.#scan(this.#unfinished);
  }

  #scan(bytes: Uint8Array): void {
    // Most of a log has no match, and is ruled out without being split into lines.
    if (this.#holds(this.#decoder.decode(bytes))) {
      for (const { offset, text } of linesOf({ start: this.#start, bytes })) {
        if (!this.full && this.#holds(lastDrawing(text))) this.matches.push(offset);
      }
    }
    this.#start += bytes.length;
  }

  #holds(text: string): boolean {
    return plainText(text).toLowerCase().includes(this.#needle);
  }
}
