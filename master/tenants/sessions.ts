import { randomBytes } from "node:crypto";
import { LIMITS } from "../../protocol/limits.ts";
import type { Store } from "../store/store.ts";
import type { SessionRow } from "../store/tables.ts";
import { hashToken, randomToken } from "./cipher.ts";
import type { Tokens, User } from "./tokens.ts";

export const SESSION_MS = 30 * 24 * 3_600_000;
const SWEEP_EVERY_MS = 3_600_000;

const COOKIE_SETTING = "session_cookie";

/** Browsers that have signed in. A session only points at its token, so it can do no more, and last no longer. */
export class Sessions {
  readonly #store: Store;
  readonly #tokens: Tokens;
  readonly #byHash = new Map<string, SessionRow>();
  /** Oldest first. */
  readonly #byToken = new Map<string, Set<SessionRow>>();
  #sweptAt = 0;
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
    for (const row of await db.selectFrom("sessions").selectAll().orderBy("expiresAt").execute()) this.#add(row);
    this.#sweep();
  }

  /** Gives the new session's secret. */
  open(token: string): string {
    if (Date.now() - this.#sweptAt > SWEEP_EVERY_MS) this.#sweep();
    const tokenHash = hashToken(token);
    const siblings = [...(this.#byToken.get(tokenHash) ?? [])];
    for (const oldest of siblings.slice(0, 1 - LIMITS.sessionsPerToken)) this.#remove(oldest);
    const secret = randomToken("session");
    const row = { hash: hashToken(secret), tokenHash, expiresAt: Date.now() + SESSION_MS };
    this.#add(row);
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
    this.#sweptAt = Date.now();
    for (const row of this.#byHash.values()) if (!this.#userOf(row)) this.#remove(row);
  }

  #add(row: SessionRow): void {
    this.#byHash.set(row.hash, row);
    this.#byToken.set(row.tokenHash, (this.#byToken.get(row.tokenHash) ?? new Set<SessionRow>()).add(row));
  }

  #remove(row: SessionRow): void {
    const siblings = this.#byToken.get(row.tokenHash);
    if (siblings?.delete(row) && siblings.size === 0) this.#byToken.delete(row.tokenHash);
    this.#byHash.delete(row.hash);
    this.#store.remove("sessions", row);
  }
}
