import type { Kysely } from "kysely";
import type { Tables } from "./store/tables.ts";

/** Crockford's base 32: no i, l, o or u to misread. */
const DIGITS = "0123456789abcdefghjkmnpqrstvwxyz";
const LENGTH = 10;
const EPOCH = Date.UTC(2026, 0, 1);
const PER_MILLISECOND = 256;

export const ID_PATTERN = new RegExp(`^[${DIGITS}]{${LENGTH}}$`);

function encode(order: number): string {
  let id = "";
  for (let rest = order; id.length < LENGTH; rest = Math.floor(rest / 32)) id = DIGITS.charAt(rest % 32) + id;
  return id;
}

/** An id as a number: later ids have larger ones. */
export function orderOf(id: string): number {
  let order = 0;
  for (const digit of id.slice(0, LENGTH)) order = order * 32 + DIGITS.indexOf(digit);
  return order;
}

/** No id made at or after `time` sorts before this one. */
export const firstIdAt = (time: number): string => encode(Math.max(0, Math.floor(time) - EPOCH) * PER_MILLISECOND);

/**
 * Ids for builds and tasks. They rise with the clock rather than from 1, so that a farm restored from a backup does not
 * reuse ids that its agents and its blob directory still know.
 */
export class Ids {
  #last: number;

  /** Every id comes after all of `latest`, even if the clock has gone back. */
  constructor(latest: readonly string[]) {
    this.#last = Math.max(0, ...latest.map(orderOf));
  }

  next(): string {
    this.#last = Math.max(this.#last + 1, (Date.now() - EPOCH) * PER_MILLISECOND);
    return encode(this.#last);
  }
}

export async function loadIds(db: Kysely<Tables>): Promise<Ids> {
  const latest = (table: "builds" | "tasks" | "outside_frameworks") =>
    db.selectFrom(table).select("id").orderBy("id", "desc").limit(1).execute();
  const rows = [await latest("builds"), await latest("tasks"), await latest("outside_frameworks")];
  return new Ids(rows.flat().map(({ id }) => id));
}
