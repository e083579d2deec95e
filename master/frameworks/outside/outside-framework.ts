import type { Offer } from "../../../allocator/index.ts";
import { LONGEST_TIMER_MS } from "../../../protocol/units.ts";
import type { FarmEvents } from "../../farm-events.ts";
import type { OutsideFrameworkRow } from "../../store/tables.ts";
import type { Task } from "../../tasks/task.ts";
import type { Framework } from "../scheduler.ts";
import { Connection, type ConnectionParts } from "./connection.ts";
import { TaskBook } from "./task-book.ts";
import type { Profile } from "./vocabulary.ts";

export interface FrameworkParts extends ConnectionParts {
  readonly events: FarmEvents;
  /** It has been removed, and its last task has ended. */
  forget(framework: OutsideFramework): void;
}

/** A scheduler that runs outside the master. It outlives its client's connection by the time that the client asked for. */
export class OutsideFramework implements Framework {
  readonly id: string;
  readonly seat: string;
  readonly team: string;
  readonly book: TaskBook;
  readonly #parts: FrameworkParts;
  #row: OutsideFrameworkRow;
  #connection: Connection | undefined;
  #removal: NodeJS.Timeout | undefined;

  constructor(row: OutsideFrameworkRow, parts: FrameworkParts) {
    this.id = row.id;
    this.seat = `outside/${row.id}`;
    this.team = row.team;
    this.book = new TaskBook(parts.store);
    this.#parts = parts;
    this.#row = row;
    parts.scheduler.register({ id: this.seat, team: row.team, demand: "unstated" }, this);
    parts.allocator.suppress(this.seat);
  }

  get row(): OutsideFrameworkRow {
    return this.#row;
  }

  get connection(): Connection | undefined {
    return this.#connection;
  }

  /** Takes the place of any earlier connection. No offer is made until it calls `revive`. */
  connect(profile: Profile): Connection {
    this.#hangUp("Framework failed over: another client has subscribed with its id.");
    this.#save({ ...profile, removeAt: null });
    this.#connection = new Connection(this, this.#parts);
    return this.#connection;
  }

  update(profile: Profile): void {
    this.#save(profile);
  }

  /** Does nothing unless this is still its connection. */
  disconnect(connection: Connection, message?: string): void {
    if (connection !== this.#connection) return;
    this.#hangUp(message);
    this.awaitClient(this.#row.failoverMs);
  }

  /** Removes the framework unless a client connects within `ms`. */
  awaitClient(ms: number): void {
    const removeAt = Date.now() + ms;
    const check = () => {
      const left = removeAt - Date.now();
      if (left > 0) this.#removal = setTimeout(check, Math.min(left, LONGEST_TIMER_MS));
      else this.remove("Its client went away, and did not come back within its failover timeout.");
    };
    this.#save({ removeAt });
    check();
  }

  /** Kills its tasks. They count toward the team's share until they have ended. */
  remove(why: string, { quietly = false } = {}): void {
    if (this.#row.removedAt !== null) return;
    this.#hangUp(quietly ? undefined : `Framework has been removed. ${why}`);
    this.#save({ removeAt: null, removedAt: Date.now(), message: why });
    for (const { task } of this.book.all()) {
      this.#parts.tasks.stop(task.id, { cause: "requested", reason: `The task's framework was removed. ${why}` });
      this.book.writeOff(task.id);
    }
    this.#leaveIfDone();
  }

  /** The term is over. The next leader finds the framework as it was stored. */
  abandon(): void {
    this.#hangUp();
  }

  changed(task: Task): void {
    this.book.update(task);
    if (this.#row.removedAt === null) return;
    this.book.writeOff(task.id);
    this.#leaveIfDone();
  }

  offered(offer: Offer): void {
    if (this.#connection) this.#connection.offered(offer);
    else this.#parts.allocator.decline(offer.id, Date.now());
  }

  rescinded(offer: Offer): void {
    this.#connection?.rescinded(offer);
  }

  #hangUp(message?: string): void {
    clearTimeout(this.#removal);
    this.#connection?.close(message);
    this.#connection = undefined;
  }

  #leaveIfDone(): void {
    if (this.book.size > 0) return;
    this.#parts.scheduler.unregister(this.seat);
    this.#parts.forget(this);
  }

  #save(change: Partial<OutsideFrameworkRow>): void {
    this.#row = { ...this.#row, ...change };
    this.#parts.store.put("outside_frameworks", this.#row);
    this.#parts.events.emit("framework", this.id);
  }
}
