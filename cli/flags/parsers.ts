import { InvalidArgumentError, Option } from "commander";
import { formatBytes, formatDuration, parseBytes, parseDuration } from "../../protocol/units.ts";

/* Parsers for the values of flags. Commander puts the flag and the value before each message. */

export function duration(text: string): number {
  const ms = parseDuration(text);
  if (ms === undefined || !Number.isSafeInteger(ms)) throw new InvalidArgumentError("Write 90s, 15m, 1h30m or 7d.");
  return ms;
}

export function size(text: string): number {
  const bytes = parseBytes(text);
  if (!bytes || !Number.isSafeInteger(bytes)) throw new InvalidArgumentError("Write 2GiB, 512MiB, or a number of MiB.");
  return bytes;
}

export function wholeNumber(least: number, most = Number.MAX_SAFE_INTEGER): (text: string) => number {
  const range = most === Number.MAX_SAFE_INTEGER ? `of ${least} or more` : `from ${least} to ${most}`;
  return (text) => {
    const value = /^-?\d+$/.test(text) ? Number(text) : Number.NaN;
    if (!(value >= least && value <= most)) throw new InvalidArgumentError(`Write a whole number ${range}.`);
    return value;
  };
}

export const commaList = (text: string): string[] => text.split(/[\s,]+/).filter((item) => item !== "");

/** For a flag that may be given many times. */
export const repeated = (text: string, before: readonly string[] = []): string[] => [...before, text];

export type Assignments = readonly [name: string, value: string][];

/** For a flag of `NAME=VALUE` that may be given many times. */
export function assignments(text: string, before: Assignments = []): Assignments {
  const equals = text.indexOf("=");
  if (equals < 1) throw new InvalidArgumentError("Write NAME=VALUE.");
  return [...before, [text.slice(0, equals), text.slice(equals + 1)]];
}

/** An attribute that is named twice accepts either value. */
export function acceptedValues(constraints: Assignments): Record<string, string | string[]> {
  const valuesOf = (name: string) => constraints.filter(([other]) => other === name).map(([, value]) => value);
  return Object.fromEntries(
    constraints.map(([name, value]) => [name, valuesOf(name).length > 1 ? valuesOf(name) : value]),
  );
}

/** `farm.example.com:5050` is taken as plain HTTP. */
export function masterUrl(text: string): string {
  const written = text.includes("://") ? text : `http://${text}`;
  const url = URL.canParse(written) ? new URL(written) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password || url.pathname !== "/") {
    throw new InvalidArgumentError("Write a master's URL as http://HOST:PORT or https://HOST:PORT, with no path.");
  }
  return url.origin;
}

export function masterUrls(text: string): string[] {
  const urls = commaList(text);
  return (urls.length === 0 ? [text] : urls).map(masterUrl);
}

export function durationOption(flag: string, description: string, defaultMs: number, parse = duration): Option {
  return new Option(`${flag} <duration>`, description).argParser(parse).default(defaultMs, formatDuration(defaultMs));
}

/** Node fires at once a timer that is set for more than 24.8 days. */
const LONGEST_TIMER_MS = 24 * 86_400_000;

/** A duration that a timer will be set for. */
export function timerOption(flag: string, description: string, defaultMs: number, leastMs = 0): Option {
  return durationOption(flag, description, defaultMs, (text) => {
    const ms = duration(text);
    if (ms >= leastMs && ms <= LONGEST_TIMER_MS) return ms;
    throw new InvalidArgumentError(
      `It must be from ${formatDuration(leastMs)} to ${formatDuration(LONGEST_TIMER_MS)}.`,
    );
  });
}

export function sizeOption(flag: string, description: string, defaultBytes: number): Option {
  return new Option(`${flag} <size>`, description).argParser(size).default(defaultBytes, formatBytes(defaultBytes));
}

/** The end of a command's help. */
export const examples = (...lines: string[]): string => `\nExamples:\n${lines.map((line) => `  ${line}`).join("\n")}`;

/** For `teamOf`. */
export const teamOption = (): Option => new Option("-t, --team <name>", "The team (default: the token's own)");
