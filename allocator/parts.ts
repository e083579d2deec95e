import { Filters } from "./filters.ts";
import { Fleet } from "./fleet.ts";
import { Holds } from "./holds.ts";
import { Ledger } from "./ledger.ts";
import { Queues } from "./queues.ts";
import { Shapes } from "./shapes.ts";
import { ShareTree } from "./share-tree.ts";
import { Tenants } from "./tenants.ts";
import { Timers } from "./timers.ts";
import { Vacancies } from "./vacancies.ts";
import type { AllocatorOptions } from "./vocabulary.ts";

/** All that an allocator knows, wired together. */
export function assemble({ counterReset }: AllocatorOptions) {
  const fleet = new Fleet();
  const timers = new Timers();
  const tree = new ShareTree(counterReset);
  const tenants = new Tenants(tree, fleet.names);
  const shapes = new Shapes(fleet);
  const queues = new Queues(tree, shapes, fleet.warm);
  const ledger = new Ledger(fleet, tree, queues, timers);
  const filters = new Filters(fleet, queues, timers);
  const vacancies = new Vacancies(fleet, tree);
  const holds = new Holds(fleet);
  return { fleet, timers, tree, tenants, shapes, queues, ledger, filters, vacancies, holds };
}

export type Parts = Readonly<ReturnType<typeof assemble>>;
