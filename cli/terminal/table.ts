import { type Amounts, formatMiB, isSize } from "../../protocol/resources.ts";
import { formatDuration } from "../../protocol/units.ts";
import { printable } from "./output.ts";

type Cell = string | number | null | undefined;

const isBlank = (cell: Cell) => cell === null || cell === undefined || cell === "";

function align(rows: readonly (readonly Cell[])[]): string {
  const lines = rows.map((row) => row.map((cell) => (isBlank(cell) ? "-" : printable(String(cell)))));
  const widths: number[] = [];
  for (const line of lines) for (const [i, cell] of line.entries()) widths[i] = Math.max(widths[i] ?? 0, cell.length);
  const pad = (cell: string, i: number) => cell.padEnd(widths[i] ?? 0);
  return lines.map((line) => line.map(pad).join("  ").trimEnd()).join("\n");
}

/** Columns by heading. Put free text last, where its width cannot push the others apart. */
export function table<Row>(rows: readonly Row[], columns: Readonly<Record<string, (row: Row) => Cell>>): string {
  return align([Object.keys(columns), ...rows.map((row) => Object.values(columns).map((cell) => cell(row)))]);
}

/** One record, a field to a line. Blank fields are left out. */
export function fields(record: Readonly<Record<string, Cell>>): string {
  return align(Object.entries(record).filter(([, cell]) => !isBlank(cell)));
}

export const ago = (timestamp: string): string =>
  `${formatDuration(Math.max(1, Math.round((Date.now() - Date.parse(timestamp)) / 1000)) * 1000)} ago`;

/** From a start to an end, or to now. */
export function elapsed({ startedAt, finishedAt }: { startedAt: string | null; finishedAt: string | null }): Cell {
  return startedAt && formatDuration((finishedAt ? Date.parse(finishedAt) : Date.now()) - Date.parse(startedAt));
}

export const amount = (resource: string, value: number): string =>
  isSize(resource) ? formatMiB(value).replace(" ", "") : String(value);

/** `cpus:2;mem:4GiB`, as the flags take it. */
export function amounts(values: Amounts | null | undefined): string {
  return Object.entries(values ?? {})
    .map(([resource, value]) => `${resource}:${amount(resource, value)}`)
    .join(";");
}
