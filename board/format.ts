import { type Amounts, isSize, type PortRange } from "../protocol/resources.ts";
import { formatBytes, formatDuration, MiB } from "../protocol/units.ts";

const plain = new Intl.NumberFormat("en", { maximumFractionDigits: 2 });
const moment = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "medium" });

export const formatNumber = (value: number): string => plain.format(value);

export const formatMoment = (timestamp: string): string => moment.format(new Date(timestamp));

export const plural = (count: number, noun: string): string =>
  `${formatNumber(count)} ${noun}${count === 1 ? "" : "s"}`;

export function formatPercent(fraction: number): string {
  if (fraction > 0 && fraction < 0.001) return "<0.1%";
  return `${Number((fraction * 100).toFixed(fraction < 0.1 ? 1 : 0))}%`;
}

const RESOURCE_NAMES = new Map([
  ["cpus", "CPU"],
  ["mem", "Memory"],
  ["disk", "Disk"],
]);

export const resourceName = (resource: string): string => RESOURCE_NAMES.get(resource) ?? resource;

/** CPU, memory and disk, then the others by name. */
export function resourcesOf(amounts: Amounts): string[] {
  const custom = Object.keys(amounts).filter((resource) => !RESOURCE_NAMES.has(resource));
  return [...[...RESOURCE_NAMES.keys()].filter((resource) => resource in amounts), ...custom.sort()];
}

export const formatAmount = (resource: string, amount: number): string =>
  isSize(resource) && amount > 0 ? formatBytes(amount * MiB) : formatNumber(amount);

/** "2 CPU · 4 GiB · 1 gpus". */
export function formatAmounts(amounts: Amounts): string {
  const suffix = (resource: string) => (resource === "mem" ? "" : resource === "cpus" ? " CPU" : ` ${resource}`);
  return resourcesOf(amounts)
    .map((resource) =>
      amounts[resource] === 0 && resource === "mem"
        ? "0 MiB"
        : formatAmount(resource, amounts[resource] ?? 0) + suffix(resource),
    )
    .map((amount) => amount.replaceAll(" ", "\u00a0"))
    .join(" · ");
}

/** "out_of_memory" as "Out of memory". */
export const inWords = (code: string): string => code.charAt(0).toUpperCase() + code.slice(1).replaceAll("_", " ");

export const formatPorts = (ports: readonly PortRange[]): string =>
  ports.map(([first, last]) => (first === last ? first : `${first}–${last}`)).join(", ");

export const formatWait = (seconds: number | null | undefined): string =>
  typeof seconds !== "number" ? "–" : seconds === 0 ? "0s" : formatDuration(seconds * 1000);

const hundredths = new Intl.NumberFormat("en", { minimumFractionDigits: 2, maximumFractionDigits: 2 });

export const formatHours = (seconds: number): string =>
  seconds > 0 && seconds < 18 ? "<0.01" : hundredths.format(seconds / 3600);
