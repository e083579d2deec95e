import type { ComponentChildren } from "preact";
import { amendQuery, useAddress } from "../address.ts";
import { formatNumber } from "../format.ts";

export interface Column<Row> {
  readonly title: string;
  readonly cell: (row: Row) => ComponentChildren;
  /** Any CSS width. Columns without one share the rest, so a table keeps its shape as its rows change. */
  readonly width?: string;
  /** `number` aligns right. `wide-only` and `widest-only` leave the column out on smaller screens. */
  readonly class?: string;
  readonly hint?: string;
}

interface TableProps<Row> {
  label: string;
  columns: readonly Column<Row>[];
  rows: readonly Row[];
  rowKey: (row: Row) => string;
}

export function Table<Row>({ label, columns, rows, rowKey }: TableProps<Row>) {
  return (
    <table aria-label={label}>
      <thead>
        <tr>
          {columns.map((column) => (
            <th
              key={column.title}
              scope="col"
              class={column.class}
              style={{ "--width": column.width }}
              title={column.hint}
            >
              {column.title}
            </th>
          ))}
        </tr>
      </thead>
      <tbody>
        {rows.map((row) => (
          <tr key={rowKey(row)}>
            {columns.map((column) => (
              <td key={column.title} class={column.class}>
                {column.cell(row)}
              </td>
            ))}
          </tr>
        ))}
      </tbody>
    </table>
  );
}

function PageLink({ href, children }: { href: string | false | null; children: string }) {
  return href ? (
    <a class="button" href={href}>
      {children}
    </a>
  ) : (
    <button type="button" disabled>
      {children}
    </button>
  );
}

/** For rows that arrive a page at a time, newest first. The cursor is kept in the address. */
export function CursorPager({ next }: { next: string | null }) {
  const cursor = useAddress().searchParams.get("cursor");
  if (!cursor && !next) return null;
  return (
    <nav class="pager" aria-label="Pages">
      <PageLink href={cursor && amendQuery({ cursor: null })}>Newest</PageLink>
      <PageLink href={next && amendQuery({ cursor: next })}>Older</PageLink>
    </nav>
  );
}

const PAGE_ROWS = 50;

/** For rows that all arrive at once. The page's number is kept in the address. */
export function PagedTable<Row>({ rows, ...table }: TableProps<Row>) {
  const last = Math.ceil(rows.length / PAGE_ROWS);
  const page = Math.max(1, Math.min(last, Number.parseInt(useAddress().searchParams.get("page") ?? "", 10) || 1));
  const start = (page - 1) * PAGE_ROWS;
  const shown = rows.slice(start, start + PAGE_ROWS);
  return (
    <>
      <Table {...table} rows={shown} />
      {last > 1 && (
        <nav class="pager" aria-label="Pages">
          <span class="muted">
            {formatNumber(start + 1)}–{formatNumber(start + shown.length)} of {formatNumber(rows.length)}
          </span>
          <PageLink href={page > 1 && amendQuery({ page: page - 1 })}>Previous</PageLink>
          <PageLink href={page < last && amendQuery({ page: page + 1 })}>Next</PageLink>
        </nav>
      )}
    </>
  );
}

/** A count, faint when it is 0 so that the others stand out. */
export const count = (value: number): ComponentChildren =>
  value === 0 ? <span class="faint">0</span> : formatNumber(value);

export const NONE = "–";
