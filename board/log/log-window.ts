/**
 * The part of a log that is on the page. However long the log, the window stays small; lines are known by the offset
 * of their first byte, which, unlike their number, needs nothing before them to be read.
 */
export interface LogWindow {
  readonly start: number;
  readonly bytes: Uint8Array;
  /** The number of the first line, if the window has been moved here from the start of the log. */
  readonly firstLine: number | undefined;
}

export const WINDOW_BYTES = 512 * 1024;
export const WINDOW_LINES = 3000;

const NEWLINE = 10;

export const endOf = (window: LogWindow): number => window.start + window.bytes.length;

export function concat(parts: readonly Uint8Array[]): Uint8Array {
  const whole = new Uint8Array(parts.reduce((length, part) => length + part.length, 0));
  let at = 0;
  for (const part of parts) {
    whole.set(part, at);
    at += part.length;
  }
  return whole;
}

function countBreaks(bytes: Uint8Array): number {
  let breaks = 0;
  for (let at = bytes.indexOf(NEWLINE); at >= 0; at = bytes.indexOf(NEWLINE, at + 1)) breaks++;
  return breaks;
}

/** Bytes read from an arbitrary place begin inside a line. That line is dropped, unless it is all there is. */
export function fromLineStart(start: number, bytes: Uint8Array): LogWindow {
  if (start === 0) return { start, bytes, firstLine: 1 };
  const skipped = bytes.subarray(0, -1).indexOf(NEWLINE) + 1;
  return { start: start + skipped, bytes: bytes.subarray(skipped), firstLine: undefined };
}

/** The last `lines` lines that fit in a window. */
export function keepEnd(window: LogWindow, lines = WINDOW_LINES): LogWindow {
  const { bytes } = window;
  const earliest = Math.max(0, bytes.length - WINDOW_BYTES);
  let cut = bytes.length;
  for (let kept = 0; kept < lines && cut > 0; kept++) {
    const lineStart = cut < 2 ? 0 : bytes.lastIndexOf(NEWLINE, cut - 2) + 1;
    if (lineStart < earliest) {
      if (kept === 0) cut = earliest;
      break;
    }
    cut = lineStart;
  }
  const firstLine = window.firstLine && window.firstLine + countBreaks(bytes.subarray(0, cut));
  return { start: window.start + cut, bytes: bytes.subarray(cut), firstLine };
}

/** The first `lines` lines that fit in a window. */
export function keepStart(window: LogWindow, lines = WINDOW_LINES): LogWindow {
  const { bytes } = window;
  let cut = 0;
  for (let kept = 0; kept < lines && cut < bytes.length; kept++) {
    const lineEnd = bytes.indexOf(NEWLINE, cut) + 1 || bytes.length;
    if (lineEnd > WINDOW_BYTES) {
      if (kept === 0) cut = WINDOW_BYTES;
      break;
    }
    cut = lineEnd;
  }
  return { ...window, bytes: bytes.subarray(0, cut) };
}

export const append = (window: LogWindow, ...more: Uint8Array[]): LogWindow => ({
  ...window,
  bytes: concat([window.bytes, ...more]),
});

/** `earlier` must end where `window` starts. */
export function prepend(earlier: LogWindow, window: LogWindow): LogWindow {
  const firstLine = earlier.firstLine ?? (window.firstLine && window.firstLine - countBreaks(earlier.bytes));
  return { ...append(earlier, window.bytes), firstLine };
}

export interface RawLine {
  readonly offset: number;
  readonly end: number;
  readonly text: string;
}

const decoder = new TextDecoder();

export function linesOf({ start, bytes }: Pick<LogWindow, "start" | "bytes">): RawLine[] {
  // A line break is never part of another character, so the text has one wherever the bytes do.
  const texts = decoder.decode(bytes).split("\n");
  const lines: RawLine[] = [];
  for (let at = 0; at < bytes.length; ) {
    const next = bytes.indexOf(NEWLINE, at) + 1 || bytes.length;
    lines.push({ offset: start + at, end: start + next, text: texts[lines.length] ?? "" });
    at = next;
  }
  return lines;
}
