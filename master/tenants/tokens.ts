import { randomBytes } from "node:crypto";
import { LIMITS } from "../../protocol/limits.ts";
import { Problem } from "../../protocol/problems.ts";
import type { NewToken, Token, TokenKind } from "../../protocol/teams.ts";
import { toTimestamp } from "../../protocol/units.ts";
import type { FarmEvents } from "../farm-events.ts";
import type { Store } from "../store/store.ts";
import type { TokenRow } from "../store/tables.ts";
import { hashToken, randomToken } from "./cipher.ts";
import { requireRoom } from "./quota.ts";

/** Whoever holds an admin, viewer or team token. */
export type User =
  | { readonly kind: "admin" | "viewer"; readonly tokenId: string }
  | { readonly kind: "team"; readonly tokenId: string; readonly team: string };

const toToken = ({ id, kind, team, name, createdAt }: TokenRow): Token => ({
  id,
  kind,
  team,
  name,
  createdAt: toTimestamp(createdAt),
});

export class Tokens {
  readonly #store: Store;
  readonly #events: FarmEvents;
  readonly #byHash = new Map<string, TokenRow>();
  readonly #adminHash: string;

  /** `adminToken` is the master's own. It is not stored, and is revoked by starting the master with another. */
  constructor(store: Store, events: FarmEvents, adminToken: string) {
    this.#store = store;
    this.#events = events;
    this.#adminHash = hashToken(adminToken);
    events.on("teamRemoved", (team) => {
      for (const token of this.list(team)) this.revoke(token.id);
    });
  }

  async restore(): Promise<void> {
    const rows = await this.#store.db.selectFrom("tokens").selectAll().orderBy("createdAt").execute();
    for (const row of rows) this.#byHash.set(row.hash, row);
  }

  identify(hash: string): User | undefined {
    if (hash === this.#adminHash) return { kind: "admin", tokenId: "master" };
    const row = this.#byHash.get(hash);
    if (!row) return undefined;
    if (row.kind !== "team") return { kind: row.kind, tokenId: row.id };
    return row.team === null ? undefined : { kind: "team", tokenId: row.id, team: row.team };
  }

  /** One team's, or all. */
  list(team?: string): Token[] {
    return this.#rows(team).map(toToken);
  }

  create(kind: TokenKind, team: string | null, name: string | undefined): NewToken {
    const count = this.#rows(team).length;
    if (team === null) requireRoom("The farm", count, "admin and viewer tokens", LIMITS.farmTokens);
    else requireRoom(`Team ${team}`, count, "tokens", LIMITS.tokensPerTeam);
    const token = randomToken(kind);
    const id = randomBytes(6).toString("hex");
    const row = { id, hash: hashToken(token), kind, team, name: name ?? null, createdAt: Date.now() };
    this.#byHash.set(row.hash, row);
    this.#store.put("tokens", row);
    return { ...toToken(row), token };
  }

  /** With `team`, only if the token is that team's. */
  revoke(id: string, team?: string): void {
    const row = this.#rows(team).find((candidate) => candidate.id === id);
    if (!row) throw new Problem("not_found", `There is no token with the id ${id}.`);
    this.#byHash.delete(row.hash);
    this.#store.remove("tokens", row);
    this.#events.emit("tokenRevoked", id);
  }

  #rows(team: string | null | undefined): TokenRow[] {
    return [...this.#byHash.values()].filter((row) => team === undefined || row.team === team);
  }
}
