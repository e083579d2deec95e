import type { ComponentChildren } from "preact";
import { useEffect, useLayoutEffect, useMemo, useRef, useState } from "preact/hooks";
import { formatBytes } from "../../protocol/units.ts";
import { useAddress, withQuery } from "../address.ts";
import { pageVisible, useObservable } from "../observable.ts";
import { Icon } from "../ui/icon.tsx";
import { walkLines } from "./line-keys.ts";
import { LogLine, linkedOffset } from "./log-line.tsx";
import { LogReader } from "./log-reader.ts";
import { endOf, type LogWindow, linesOf } from "./log-window.ts";
import { SearchBox } from "./search-box.tsx";
import { stylesAfter } from "./terminal-text.ts";

/** A stretch of the log under a heading, up to the next one. */
export interface LogSection {
  /** Null if it has no part in the log, as for a step that has not run. */
  readonly offset: number | null;
  readonly heading: ComponentChildren;
  readonly folded: boolean;
}

interface LogViewProps {
  /** A route that takes `offset`, `tail`, `limit` and `follow`. It must not change: give the view a key. */
  url: string;
  /** On a page that can show several logs, the parameters of its address that choose this one. */
  pin?: Readonly<Record<string, string | number>>;
  fileName: string;
  /** Whether more may be written. */
  growing: boolean;
  sections?: readonly LogSection[];
}

function styledLines(window: LogWindow | undefined) {
  let carried = "";
  return (window ? linesOf(window) : []).map((line, index) => {
    const text = carried + line.text;
    carried = stylesAfter(text);
    return { ...line, text, number: window?.firstLine && window.firstLine + index };
  });
}

/** Where to scroll once the line is on the page: `top` pixels below the top of the view. */
interface Scroll {
  readonly offset: number;
  readonly top: number;
  /** The window to be replaced first. */
  readonly after?: LogWindow | undefined;
}

const NEAR_END_PX = 24;

export function LogView({ url, pin = {}, fileName, growing, sections = [] }: LogViewProps) {
  const reader = useMemo(() => new LogReader(url), [url]);
  const { window, size, earliest, following, behind, error } = useObservable(reader.state);
  const lines = useMemo(() => styledLines(window), [window]);
  const [needle, setNeedle] = useState("");
  const [chosen, setChosen] = useState<number>();
  const [folds, setFolds] = useState<Readonly<Record<number, boolean>>>({});
  const view = useRef<HTMLElement>(null);
  const scroll = useRef<Scroll>(null);
  const lastTop = useRef(0);

  const sectionAt = (offset: number) => sections.findLastIndex((section) => (section.offset ?? Infinity) <= offset);
  const isFolded = (index: number) => folds[index] ?? sections[index]?.folded ?? false;
  const lineElement = (offset: number) => {
    const line = lines.find(({ end }) => offset < end);
    return line && offset >= line.offset ? view.current?.querySelector(`[data-offset="${line.offset}"]`) : undefined;
  };
  const topOf = (element: Element) =>
    element.getBoundingClientRect().top - (view.current?.getBoundingClientRect().top ?? 0);

  const reveal = (offset: number, top = 120) => {
    scroll.current = { offset, top };
    setFolds((before) => ({ ...before, [sectionAt(offset)]: false }));
    reader.show(offset);
  };
  const choose = (offset: number) => {
    setChosen(offset);
    reveal(offset);
  };
  const moveAround = (offset: number, move: "showEarlier" | "showLater") => {
    const element = lineElement(offset);
    scroll.current = element ? { offset, top: topOf(element), after: window } : null;
    reader[move]();
  };

  const { pathname, searchParams, hash } = useAddress();
  const page = withQuery(pathname, pin);
  // A link to a log that is gone must not point at a line of the one that is shown instead.
  const isOurs = Object.entries(pin).every(([name, value]) => searchParams.get(name) === String(value));
  const linked = isOurs ? linkedOffset(hash) : undefined;
  useEffect(() => {
    if (linked === undefined) reader.showEnd();
    const unsubscribe = pageVisible.subscribe(() => reader.resume());
    return () => {
      unsubscribe();
      reader.close();
    };
  }, [reader]);
  useEffect(() => {
    if (linked === undefined) return;
    choose(linked);
    // A line that was clicked is already in sight.
    const element = lineElement(linked);
    if (element && topOf(element) >= 0 && topOf(element) < (view.current?.clientHeight ?? 0)) scroll.current = null;
  }, [linked]);

  useLayoutEffect(() => {
    if (!view.current) return;
    const wanted = scroll.current;
    const element = wanted && wanted.after !== window && lineElement(wanted.offset);
    if (element) {
      view.current.scrollTop += topOf(element) - wanted.top;
      scroll.current = null;
    } else if (following) {
      view.current.scrollTop = view.current.scrollHeight;
    } else return;
    lastTop.current = view.current.scrollTop;
  }, [lines, folds, following, sections.length]);

  const onScroll = ({ currentTarget: { scrollTop, scrollHeight, clientHeight } }: { currentTarget: HTMLElement }) => {
    const atEnd = scrollHeight - scrollTop - clientHeight < NEAR_END_PX;
    if (scrollTop < lastTop.current && !atEnd) reader.setFollowing(false);
    if (scrollTop > lastTop.current && atEnd && !behind) reader.setFollowing(true);
    lastTop.current = scrollTop;
  };

  const grouped = new Map<number, typeof lines>();
  for (const line of lines) {
    const index = sectionAt(line.end - 1);
    const group = grouped.get(index) ?? [];
    grouped.set(index, group);
    group.push(line);
  }
  const [firstShown, lastShown] = [Math.min(...grouped.keys()), Math.max(...grouped.keys())];
  const lastLine = lines.at(-1);

  /** It may go with the gap that it is in, and would take the focus with it. */
  const gapButton = (title: string, move: () => void) => (
    <button
      type="button"
      onClick={() => {
        view.current?.focus({ preventScroll: true });
        move();
      }}
    >
      {title}
    </button>
  );

  const body = (index: number) => (
    <>
      {window && window.start > 0 && window.start <= earliest && index === firstShown && (
        <div class="log-gap">The {formatBytes(window.start)} before this are no longer kept.</div>
      )}
      {window && window.start > earliest && index === firstShown && (
        <div class="log-gap">
          <span>{formatBytes(window.start - earliest)} above</span>
          {gapButton("Show earlier", () => moveAround(window.start, "showEarlier"))}
          {gapButton("Go to start", () => reveal(0))}
        </div>
      )}
      <div>
        {!isFolded(index) &&
          grouped
            .get(index)
            ?.map(({ offset, end, number, text }) => (
              <LogLine
                key={offset}
                {...{ page, offset, number, text, needle }}
                chosen={chosen !== undefined && chosen >= offset && chosen < end}
              />
            ))}
      </div>
      {behind && lastLine && index === lastShown && (
        <div class="log-gap">
          <span>{window && `${growing ? "At least " : ""}${formatBytes(size - endOf(window))} below`}</span>
          {gapButton("Show later", () => moveAround(lastLine.offset, "showLater"))}
          {gapButton("Go to end", () => reader.showEnd())}
        </div>
      )}
    </>
  );

  const toggle = (index: number, offset: number) => {
    if (!grouped.has(index)) return reveal(offset, 40);
    reader.setFollowing(false);
    setFolds({ ...folds, [index]: !isFolded(index) });
  };

  return (
    <div class="log">
      <div class="log-bar">
        <SearchBox reader={reader} needle={needle} onNeedle={setNeedle} onMatch={choose} />
        <span class="log-size wide-only">{window && formatBytes(size)}</span>
        {growing && (
          <button type="button" aria-pressed={following} onClick={() => reader.setFollowing(!following)}>
            <Icon name={following ? "check" : "toEnd"} />
            Follow
          </button>
        )}
        <a class="button" href={url} download={fileName} aria-label="Download the log">
          <Icon name="download" />
          <span class="wide-only">Download</span>
        </a>
      </div>
      {/* biome-ignore lint/a11y/noNoninteractiveTabindex: the keyboard must be able to scroll it. */}
      <section class="log-text" ref={view} onScroll={onScroll} onKeyDown={walkLines} tabIndex={0} aria-label="Log">
        {body(-1)}
        {sections.map(({ offset, heading }, index) => {
          const open = grouped.has(index) && !isFolded(index);
          return (
            <div key={index}>
              <button
                type="button"
                class="log-heading"
                aria-expanded={open}
                disabled={offset === null}
                onClick={() => offset !== null && toggle(index, offset)}
              >
                <Icon name={open ? "down" : "right"} />
                {heading}
              </button>
              {body(index)}
            </div>
          );
        })}
        {(error || lines.length === 0) && (
          <p class="log-note">{error?.message ?? (!window ? "Loading…" : growing ? "No output yet." : "No output.")}</p>
        )}
      </section>
    </div>
  );
}
