export const DEFAULT_PAGE_SIZE = 50;

/** `found` was read with a limit of one more than a page, which tells whether another follows. */
export function toPage<Row extends { readonly id: string }>(found: Row[], size: number) {
  const rows = found.slice(0, size);
  return { rows, next: found.length > size ? (rows.at(-1)?.id ?? null) : null };
}
