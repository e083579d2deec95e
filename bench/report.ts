import { readFileSync } from "node:fs";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

export interface Row {
  work: string;
  figure: string;
  baseline?: string;
  ratio?: number;
  target?: string;
  met?: boolean;
}

/** Prints rows as they stand in docs/performance.md. */
export function report(...rows: Row[]): void {
  for (const { work, figure, baseline = "", ratio, target, met } of rows) {
    const verdict = target === undefined ? "" : `${target}: ${met ? "met" : "missed"}`;
    console.log(`| ${[work, figure, baseline, ratio === undefined ? "" : round(ratio), verdict].join(" | ")} |`);
  }
}

export const round = (value: number): string =>
  Number(value.toPrecision(3)).toLocaleString("en", { maximumFractionDigits: 3 });

export const ms = (value: number): string => `${round(value)} ms`;

export function percentile(values: readonly number[], rank: number): number {
  const sorted = values.toSorted((a, b) => a - b);
  return sorted[Math.min(sorted.length - 1, Math.floor((rank / 100) * sorted.length))];
}

export const median = (values: readonly number[]): number => percentile(values, 50);

export async function timed(work: () => Promise<unknown>): Promise<number> {
  const began = performance.now();
  await work();
  return performance.now() - began;
}

export function collectGarbage(): void {
  setFlagsFromString("--expose-gc");
  runInNewContext("gc")();
}

/** A process's resident memory, in MB. */
export const residentMB = (pid: number): number =>
  (Number(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1]) * 1024) / 1e6;

/** The processor time that a process has used, in milliseconds. */
export function processorMs(pid: number): number {
  const fields = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1].split(" ");
  return (Number(fields[11]) + Number(fields[12])) * 10;
}
