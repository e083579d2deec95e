import { randomBytes } from "node:crypto";
import type { Store } from "../store/store.ts";
import type { SessionRow } from "../store/tables.ts";
import { hashToken, randomToken } from "./cipher.ts";
import type { Tokens, User } from "./tokens.ts";

export const SESSION_MS = 30 * 24 * 3_600_000;
const MOST_SESSIONS_PER_TOKEN = 1000;

const COOKIE_SETTING = "session_cookie";

/** Browsers that have signed in. A session only points at its token, so it can do no more, and last no longer. */
export class Sessions {
  readonly #store: Store;
  readonly #tokens: Tokens;
  /** Oldest first. */
  readonly #byHash = new Map<string, SessionRow>();
  #cookieName = `evenkeel_${randomBytes(4).toString("hex")}`;

  constructor(store: Store, tokens: Tokens) {
    this.#store = store;
    this.#tokens = tokens;
  }

  /** Each farm has its own, because a browser shares cookies between all the ports of a host. */
  get cookieName(): string {
    return this.#cookieName;
  }

  async restore(): Promise<void> {
    const { db } = this.#store;
    const named = await db.selectFrom("settings").select("value").where("name", "=", COOKIE_SETTING).executeTakeFirst();
    if (named) this.#cookieName = named.value;
    else this.#store.put("settings", { name: COOKIE_SETTING, value: this.#cookieName });
    for (const row of await db.selectFrom("sessions").selectAll().orderBy("expiresAt").execute()) {
      this.#byHash.set(row.hash, row);
    }
    this.#sweep();
  }

  /** Gives the new session's secret. */
  open(token: string): string {
    this.#sweep();
    const tokenHash = hashToken(token);
    const siblings = [...this.#byHash.values()].filter((row) => row.tokenHash === tokenHash);
    for (const oldest of siblings.slice(0, 1 - MOST_SESSIONS_PER_TOKEN)) this.#remove(oldest);
    const secret = randomToken("session");
    const row = { hash: hashToken(secret), tokenHash, expiresAt: Date.now() + SESSION_MS };
    this.#byHash.set(row.hash, row);
    this.#store.put("sessions", row);
    return secret;
  }

  identify(secret: string): User | undefined {
    const row = this.#byHash.get(hashToken(secret));
    return row && this.#userOf(row);
  }

  close(secret: string): void {
    const row = this.#byHash.get(hashToken(secret));
    if (row) this.#remove(row);
  }

  #userOf({ tokenHash, expiresAt }: SessionRow): User | undefined {
    return expiresAt > Date.now() ? this.#tokens.identify(tokenHash) : undefined;
  }

  #sweep(): void {
    for (const row of this.#byHash.values()) if (!this.#userOf(row)) this.#remove(row);
  }

  #remove(row: SessionRow): void {
    this.#byHash.delete(row.hash);
    this.#store.remove("sessions", row);
  }
}
