import { Component, type ComponentChildren } from "preact";
import { type Span, spansOf } from "./terminal-text.ts";

export function linkedOffset(fragment: string): number | undefined {
  const digits = /^#at=(\d{1,15})$/.exec(fragment)?.[1];
  return digits === undefined ? undefined : Number(digits);
}

const MOST_MARKS = 100;

/** Marks `needle` wherever it is, also where it runs from one span into the next. */
function marked(spans: readonly Span[], needle: string): ComponentChildren[][] {
  const whole = spans.map((span) => span.text).join("");
  const pattern = new RegExp(needle.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&"), "gi");
  const found = needle === "" ? [] : [...whole.matchAll(pattern)].slice(0, MOST_MARKS);
  let at = 0;
  return spans.map(({ text }) => {
    const end = at + text.length;
    const parts: ComponentChildren[] = [];
    for (const match of found) {
      const [from, to] = [Math.max(at, match.index), Math.min(end, match.index + match[0].length)];
      if (from >= to) continue;
      parts.push(whole.slice(at, from), <mark key={from}>{whole.slice(from, to)}</mark>);
      at = to;
    }
    parts.push(whole.slice(at, end));
    at = end;
    return parts;
  });
}

interface LineProps {
  /** The address of a page that shows this very log. */
  page: string;
  offset: number;
  number: number | undefined;
  /** With the styles carried over from the lines before. */
  text: string;
  needle: string;
  chosen: boolean;
}

/** A class, to skip the thousands of lines that have not changed when one is added. */
export class LogLine extends Component<LineProps> {
  override shouldComponentUpdate(next: LineProps): boolean {
    const { number, text, needle, chosen } = this.props;
    return next.text !== text || next.number !== number || next.needle !== needle || next.chosen !== chosen;
  }

  override render() {
    const { page, offset, number, text, needle, chosen } = this.props;
    const spans = spansOf(text);
    const contents = marked(spans, needle);
    return (
      <div class={chosen ? "log-line chosen" : "log-line"} data-offset={offset}>
        {/* biome-ignore lint/a11y/useAnchorContent: the number is drawn by CSS, so that it is not copied with the text. */}
        <a href={`${page}#at=${offset}`} data-number={number ?? "#"} tabIndex={-1} aria-label="Link to this line" />
        <span>
          {spans.map(({ classes, colour, background }, index) =>
            classes || colour || background ? (
              <span key={index} class={classes} style={{ color: colour, backgroundColor: background }}>
                {contents[index]}
              </span>
            ) : (
              contents[index]
            ),
          )}
        </span>
      </div>
    );
  }
}
