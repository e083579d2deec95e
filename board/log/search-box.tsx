import { useEffect, useState } from "preact/hooks";
import { formatNumber } from "../format.ts";
import { Icon } from "../ui/icon.tsx";
import { chunksOf, type LogReader, offsetOf } from "./log-reader.ts";
import { LogSearch } from "./log-search.ts";

interface Found {
  readonly matches: readonly number[];
  readonly state: "searching" | "done" | "full" | "failed";
}

const TYPING_PAUSE_MS = 250;

interface SearchBoxProps {
  reader: LogReader;
  needle: string;
  onNeedle: (needle: string) => void;
  onMatch: (offset: number) => void;
}

function describe({ matches, state }: Found, index: number): string {
  if (state === "failed") return "Search failed";
  if (matches.length === 0) return state === "done" ? "No match" : "Searching…";
  return `${index + 1} of ${formatNumber(matches.length)}${state === "done" ? "" : "+"}`;
}

/** Searches the whole log, not only the window, by reading it through once. */
export function SearchBox({ reader, needle, onNeedle, onMatch }: SearchBoxProps) {
  const [found, setFound] = useState<Found>({ matches: [], state: "searching" });
  const [index, setIndex] = useState(0);

  useEffect(() => {
    setFound({ matches: [], state: "searching" });
    setIndex(0);
    if (needle === "") return undefined;
    const abort = new AbortController();
    const search = new LogSearch(needle);
    const report = (state: Found["state"]) => abort.signal.aborted || setFound({ matches: [...search.matches], state });
    const run = async () => {
      const response = await reader.open({}, abort.signal);
      search.beginAt(offsetOf(response));
      for await (const chunk of chunksOf(response)) {
        const before = search.matches.length;
        search.add(chunk);
        if (search.full) break;
        if (search.matches.length > before) report("searching");
      }
      search.end();
      report(search.full ? "full" : "done");
      abort.abort();
    };
    const timer = setTimeout(() => run().catch(() => report("failed")), TYPING_PAUSE_MS);
    return () => {
      clearTimeout(timer);
      abort.abort();
    };
  }, [reader, needle]);

  const current = found.matches[index];
  useEffect(() => {
    if (current !== undefined) onMatch(current);
  }, [current]);

  const total = found.matches.length;
  const step = (by: number) => total > 0 && setIndex((index + by + total) % total);
  return (
    <search class="log-search">
      <input
        type="search"
        aria-label="Search the log"
        placeholder="Search the log"
        value={needle}
        onInput={(event) => onNeedle(event.currentTarget.value)}
        onKeyDown={(event) => event.key === "Enter" && step(event.shiftKey ? -1 : 1)}
      />
      {needle !== "" && (
        <>
          <output>{describe(found, index)}</output>
          <button type="button" aria-label="Previous match" disabled={total < 2} onClick={() => step(-1)}>
            <Icon name="up" />
          </button>
          <button type="button" aria-label="Next match" disabled={total < 2} onClick={() => step(1)}>
            <Icon name="down" />
          </button>
        </>
      )}
    </search>
  );
}
