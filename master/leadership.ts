import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import type { BaseLogger } from "pino";
import { messageOf } from "../protocol/errors.ts";
import { SetupError } from "../protocol/options.ts";
import type { Farm } from "./farm.ts";
import type { Database, Lease } from "./store/database.ts";
import { Store } from "./store/store.ts";

const CAMPAIGN_EVERY_MS = 250;

export type Standing =
  | { readonly role: "leader"; readonly farm: Farm }
  | { readonly role: "standby"; readonly leaderUrl: string }
  | { readonly role: "unavailable"; readonly why: string };

const ELECTING: Standing = { role: "unavailable", why: "a leader is being elected" };

/** Campaigns, leads for as long as the store can be written, and campaigns again. */
export class Leadership {
  readonly #database: Database;
  readonly #openFarm: (store: Store) => Promise<Farm>;
  readonly #log: BaseLogger;
  readonly #resigned = new AbortController();
  #standing = ELECTING;
  #store: Store | undefined;

  constructor(database: Database, openFarm: (store: Store) => Promise<Farm>, log: BaseLogger) {
    this.#database = database;
    this.#openFarm = openFarm;
    this.#log = log;
  }

  get standing(): Standing {
    if (this.#standing.role !== "leader" || this.#standing.farm.store.leading) return this.#standing;
    return ELECTING;
  }

  /** Until `resign`, or a `SetupError`. Calls `settled` each time a campaign has had its result. */
  async run(url: string, settled: () => void): Promise<void> {
    while (!this.#resigned.signal.aborted) {
      try {
        const campaign = await this.#database.campaign(url);
        if (campaign.won) await this.#lead(campaign.lease, settled);
        else this.#follow(campaign.leaderUrl === url ? undefined : campaign.leaderUrl);
      } catch (error) {
        if (error instanceof SetupError) throw error;
        this.#fail(error);
      }
      settled();
      if (!this.#resigned.signal.aborted) await sleep(CAMPAIGN_EVERY_MS);
    }
  }

  /** Lets the commit that is under way finish first. */
  async resign(): Promise<void> {
    this.#resigned.abort();
    // If the commit fails the term is over, which is all that is wanted here.
    await this.#store?.durable().catch(() => {});
    this.#store?.end(new Error("the master is stopping"));
  }

  async #lead(lease: Lease, settled: () => void): Promise<void> {
    const store = new Store(this.#database.db, lease);
    const ended = once(store.ended, "abort");
    this.#store = store;
    let farm: Farm | undefined;
    try {
      if (this.#resigned.signal.aborted) return;
      this.#standing = ELECTING;
      farm = await this.#openFarm(store);
      this.#standing = { role: "leader", farm };
      this.#log.info({ term: store.term }, "leading");
      settled();
      await ended;
      this.#fail(store.ended.reason);
    } finally {
      store.end(new Error("the term could not begin"));
      await farm?.close();
      await lease.release();
    }
  }

  #follow(leaderUrl: string | undefined): void {
    const known = this.#standing.role === "standby" ? this.#standing.leaderUrl : undefined;
    if (leaderUrl && leaderUrl !== known) this.#log.info({ leader: leaderUrl }, "standing by");
    this.#standing = leaderUrl ? { role: "standby", leaderUrl } : ELECTING;
  }

  #fail(error: unknown): void {
    const why = messageOf(error);
    const repeated = this.#standing.role === "unavailable" && this.#standing.why === why;
    if (!repeated && !this.#resigned.signal.aborted) this.#log.error({ err: error }, `not serving: ${why}`);
    this.#standing = { role: "unavailable", why };
  }
}
