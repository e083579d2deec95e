import type { Pool } from "../protocol/resources.ts";
import type { Fleet } from "./fleet.ts";
import type { Framework } from "./framework.ts";
import type { Host } from "./host.ts";
import { containsPools } from "./pools.ts";
import type { Queues } from "./queues.ts";
import type { Timer, Timers } from "./timers.ts";

export interface Filter {
  readonly refused: readonly Pool[];
  readonly timer: Timer;
}

/** A filter blocks only offers contained in what was refused. With stated demand it blocks the whole host. */
export const isFiltered = (framework: Framework, host: Host, pools: readonly Pool[]): boolean =>
  framework.filters.get(host)?.some(({ refused }) => containsPools(refused, pools)) ?? false;

/** What frameworks have asked not to be offered for a while, and who has lately failed to answer. */
export class Filters {
  constructor(
    private readonly fleet: Fleet,
    private readonly queues: Queues,
    private readonly timers: Timers,
  ) {}

  add(framework: Framework, host: Host, refused: readonly Pool[], until: number): void {
    const filter: Filter = { refused, timer: this.timers.set(until, () => this.expire(framework, host, filter)) };
    framework.filters.set(host, [...(framework.filters.get(host) ?? []), filter]);
    if (framework.statesDemand) this.queues.reconsider(framework);
  }

  clear(framework: Framework): void {
    for (const filters of framework.filters.values()) for (const { timer } of filters) this.timers.cancel(timer);
    framework.filters.clear();
    this.endSilence(framework);
  }

  lift(framework: Framework, host: Host): void {
    for (const filter of framework.filters.get(host) ?? []) {
      this.timers.cancel(filter.timer);
      this.expire(framework, host, filter);
    }
  }

  /** Until then it is offered only what no request wants, and loses that as soon as one does. */
  silence(framework: Framework, until: number): void {
    const already = framework.silence;
    this.timers.cancel(already);
    framework.silence = this.timers.set(until, () => this.endSilence(framework));
    if (!already) this.queues.reconsider(framework);
  }

  endSilence(framework: Framework): void {
    if (!framework.silence) return;
    this.timers.cancel(framework.silence);
    framework.silence = undefined;
    this.queues.reconsider(framework);
  }

  private expire(framework: Framework, host: Host, filter: Filter): void {
    const left = framework.filters.get(host)?.filter((other) => other !== filter) ?? [];
    if (left.length > 0) framework.filters.set(host, left);
    else framework.filters.delete(host);
    if (framework.statesDemand) this.queues.reconsider(framework);
    else this.fleet.gained(host);
  }
}
