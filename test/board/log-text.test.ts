import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { LogSearch, MOST_MATCHES } from "../../board/log/log-search.ts";
import {
  append,
  endOf,
  fromLineStart,
  keepEnd,
  keepStart,
  linesOf,
  prepend,
  WINDOW_BYTES,
} from "../../board/log/log-window.ts";
import { spansOf, stylesAfter } from "../../board/log/terminal-text.ts";

const bytesOf = (text) => new TextEncoder().encode(text);
const shown = (line) =>
  spansOf(line)
    .map(({ text }) => text)
    .join("");
const logs = fc
  .array(fc.constantFrom("a", "é", "日本", "\n", "\n", " "), { maxLength: 80 })
  .map((parts) => parts.join(""));

describe("a window on a log", () => {
  test("however it is cut and joined, each line keeps its offset, number and text", () => {
    fc.assert(
      fc.property(logs, fc.integer({ min: 1, max: 8 }), (text, lines) => {
        const whole = fromLineStart(0, bytesOf(text));
        const all = linesOf(whole);
        const end = keepEnd(whole, lines);
        expect(linesOf(end)).toEqual(all.slice(-lines));
        expect(end.firstLine).toBe(Math.max(1, all.length - lines + 1));
        expect(linesOf(keepStart(whole, lines))).toEqual(all.slice(0, lines));

        const earlier = keepEnd({ start: 0, bytes: whole.bytes.subarray(0, end.start), firstLine: undefined }, 2);
        const joined = prepend(earlier, end);
        expect(linesOf(joined)).toEqual(all.slice(joined.firstLine - 1));
      }),
    );
  });

  test("opened in the middle, it starts at a whole line and claims no line number", () => {
    const window = fromLineStart(100, bytesOf("alf\nwhole\n"));
    expect(linesOf(window)).toEqual([{ offset: 104, end: 110, text: "whole" }]);
    expect(window.firstLine).toBeUndefined();
  });

  test("a character split between two chunks is whole once both have come", () => {
    const bytes = bytesOf("日本\n");
    expect(linesOf(append(fromLineStart(0, bytes.subarray(0, 4)), bytes.subarray(4)))[0].text).toBe("日本");
  });

  test("a log that is one endless line is still cut to size", () => {
    const whole = fromLineStart(0, new Uint8Array(3 * WINDOW_BYTES).fill(120));
    expect(keepEnd(whole).bytes.length).toBe(WINDOW_BYTES);
    expect(endOf(keepEnd(whole))).toBe(endOf(whole));
    expect(keepStart(whole).bytes.length).toBe(WINDOW_BYTES);
  });
});

describe("terminal text", () => {
  test("named, indexed and true colours, and decorations, become styles", () => {
    expect(spansOf("\x1b[1;31mred\x1b[0m \x1b[38;5;208mx\x1b[38;2;1;2;3my")).toMatchObject([
      { text: "red", classes: "ansi-bold", colour: "var(--ansi-red)" },
      { text: " ", classes: "", colour: undefined },
      { text: "x", colour: "rgb(255,135,0)" },
      { text: "y", colour: "rgb(1, 2, 3)" },
    ]);
  });

  test("a colour lasts into the next line until it is reset", () => {
    expect(spansOf(`${stylesAfter("\x1b[32mgreen")}still`)[0].colour).toBe("var(--ansi-green)");
    expect(stylesAfter("\x1b[32mgreen\x1b[0m")).toBe("");
  });

  test.each([
    ["a progress bar", "10%\r50%\rdone\r", "done"],
    ["cursor movements", "\x1b[2K\x1b[1Aa\x1b[?25lb\x1b(B", "ab"],
    ["a title", "\x1b]0;title\x07text", "text"],
    ["a hyperlink", "\x1b]8;;https://example.com\x1b\\link\x1b]8;;\x1b\\", "link"],
    ["an escape cut short", "text\x1b[3", "text"],
    ["control characters", "a\x00\x07b\tc", "ab\tc"],
    ["markup", "\x1b[31m<b>&amp;</b>", "<b>&amp;</b>"],
  ])("%s leaves only its text", (_name, line, text) => {
    expect(shown(line)).toBe(text);
  });
});

describe("searching a log", () => {
  test("it finds the same lines wherever the stream is split, in any case and through colours", () => {
    const bytes = bytesOf("héllo\nan \x1b[31mERR\x1b[0mor\nfine\nerror\rgone\nlast error");
    for (let split = 0; split <= bytes.length; split++) {
      const search = new LogSearch("Error");
      search.add(bytes.subarray(0, split));
      search.add(bytes.subarray(split));
      search.end();
      expect(search.matches).toEqual([7, bytes.length - "last error".length]);
    }
  });

  test("it stops at its limit", () => {
    const search = new LogSearch("x");
    search.add(bytesOf("x\n".repeat(2 * MOST_MATCHES)));
    expect([search.full, search.matches.length]).toEqual([true, MOST_MATCHES]);
  });
});
