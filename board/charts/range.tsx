import { withQuery } from "../address.ts";
import { type Live, useLive } from "../api/live.ts";
import { Segments, useParameter } from "../ui/filters.tsx";

const RANGES = { "1h": "hour", "24h": "24 hours", "7d": "7 days", "30d": "30 days", "90d": "90 days" };
type Range = keyof typeof RANGES;

const isRange = (text: string): text is Range => Object.hasOwn(RANGES, text);

export function useRange(usual: Range): Range {
  const asked = useParameter("range");
  return isRange(asked) ? asked : usual;
}

export const rangeInWords = (range: Range): string => `last ${RANGES[range]}`;

export function RangePicker({ range }: { range: Range }) {
  return <Segments name="range" label="Range" chosen={range} choices={Object.keys(RANGES).map((key) => [key, key])} />;
}

export function useHistory<T>(path: string, range: Range, parameters: Record<string, string> = {}): Live<T> {
  return useLive<T>(withQuery(path, { from: range, ...parameters }), {
    gapMs: range === "1h" ? 3000 : 30_000,
    keepPrevious: true,
  });
}
