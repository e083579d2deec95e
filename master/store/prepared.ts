import type { Compilable, CompiledQuery, Kysely } from "kysely";
import type { Tables } from "./tables.ts";

/**
 * A query that every build needs, compiled once for each database. Building a query costs several times as much as
 * running it. The values that `build` uses only mark the places of the real ones, which are given in the same order.
 */
export function prepared<Row>(build: (db: Kysely<Tables>) => Compilable<Row>) {
  const compiled = new WeakMap<Kysely<Tables>, CompiledQuery<Row>>();
  return async (db: Kysely<Tables>, ...parameters: unknown[]): Promise<Row[]> => {
    const query = compiled.get(db) ?? build(db).compile();
    compiled.set(db, query);
    return (await db.executeQuery<Row>({ ...query, parameters })).rows;
  };
}
