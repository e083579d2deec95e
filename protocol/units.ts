const SIZE = /^(\d+(?:\.\d+)?|\.\d+)\s*(?:([kmgt])i?b?|(b))?$/i;
const BYTES_PER_UNIT: Record<string, number> = { b: 1, k: 2 ** 10, m: 2 ** 20, g: 2 ** 30, t: 2 ** 40 };

export const MiB = 2 ** 20;

/** A timer that is set for longer than this fires at once. */
export const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** As in Docker, every unit is binary: 2G, 2GB, 2Gi and 2 GiB are one size. A bare number is MiB. */
export function parseBytes(text: string): number | undefined {
  const match = SIZE.exec(text.trim());
  if (!match) return undefined;
  const unit = (match[2] ?? match[3] ?? "m").toLowerCase();
  return Math.ceil(Number(match[1]) * (BYTES_PER_UNIT[unit] ?? MiB));
}

const DURATION_PART = /(\d+(?:\.\d+)?)\s*([a-z]+)\s*/gy;
const DURATION_UNITS: [spelling: RegExp, ms: number][] = [
  [/^(ms|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3_600_000],
  [/^(d|days?)$/, 86_400_000],
  [/^(w|weeks?)$/, 604_800_000],
];

/** Milliseconds in "90s", "1h30m" or "2 days". A bare number is seconds. */
export function parseDuration(text: string): number | undefined {
  const input = text.trim().toLowerCase();
  if (/^\d+(\.\d+)?$/.test(input)) return Math.round(Number(input) * 1000);
  let total = 0;
  let consumed = 0;
  for (const [part, count, spelling = ""] of input.matchAll(DURATION_PART)) {
    const unit = DURATION_UNITS.find(([pattern]) => pattern.test(spelling));
    if (!unit) return undefined;
    total += Number(count) * unit[1];
    consumed += part.length;
  }
  return consumed > 0 && consumed === input.length ? Math.round(total) : undefined;
}

/** The two largest units: "450ms", "3.2s", "4m 5s", "2h 10m", "3d 4h". */
export function formatDuration(ms: number): string {
  if (ms < 1000) return `${Math.max(0, Math.round(ms))}ms`;
  if (ms < 9950) return `${Number((ms / 1000).toFixed(1))}s`;
  const seconds = Math.round(ms / 1000);
  const pair = (large: number, largeUnit: string, small: number, smallUnit: string) =>
    small === 0 ? `${large}${largeUnit}` : `${large}${largeUnit} ${small}${smallUnit}`;
  if (seconds < 60) return `${seconds}s`;
  if (seconds < 3600) return pair(Math.floor(seconds / 60), "m", seconds % 60, "s");
  if (seconds < 86_400) return pair(Math.floor(seconds / 3600), "h", Math.floor(seconds / 60) % 60, "m");
  return pair(Math.floor(seconds / 86_400), "d", Math.floor(seconds / 3600) % 24, "h");
}

export function formatBytes(bytes: number): string {
  const units = ["B", "KiB", "MiB", "GiB", "TiB"];
  const power = Math.min(units.length - 1, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${units[power]}`;
}

/** Milliseconds since 1970, as the API gives a time. */
export const toTimestamp = (time: number): string => new Date(time).toISOString();

export const toTimestampOrNull = (time: number | null | undefined): string | null =>
  time === null || time === undefined ? null : toTimestamp(time);
