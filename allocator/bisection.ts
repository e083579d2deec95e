/** The first position at or after `from` whose item is not before `key`, in a list where all that are come first. */
export function bisect<T, K>(items: readonly T[], key: K, isBefore: (item: T, key: K) => boolean, from = 0): number {
  let low = from;
  let high = items.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    const item = items[middle];
    if (item !== undefined && isBefore(item, key)) low = middle + 1;
    else high = middle;
  }
  return low;
}
