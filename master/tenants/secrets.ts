import { LIMITS } from "../../protocol/limits.ts";
import { didYouMean } from "../../protocol/near-miss.ts";
import { SetupError } from "../../protocol/options.ts";
import { Problem } from "../../protocol/problems.ts";
import type { RegistryLogin } from "../../protocol/task.ts";
import type { FarmEvents } from "../farm-events.ts";
import type { Store } from "../store/store.ts";
import type { SecretRow } from "../store/tables.ts";
import type { Cipher } from "./cipher.ts";
import { requireRoom } from "./quota.ts";

type Kind = SecretRow["kind"];

const QUOTAS: Record<Kind, [things: string, limit: number]> = {
  variable: ["secrets", LIMITS.secretsPerTeam],
  registry: ["registries", LIMITS.registriesPerTeam],
};

const placeOf = ({ team, kind, key }: Pick<SecretRow, "team" | "kind" | "key">) => `${team}/${kind}/${key}`;

/** Each team's secrets and registry passwords. They stay sealed, in memory too, until a task is launched. */
export class Secrets {
  readonly #store: Store;
  readonly #cipher: Cipher;
  readonly #teams = new Map<string, Record<Kind, Map<string, SecretRow>>>();

  constructor(store: Store, events: FarmEvents, cipher: Cipher) {
    this.#store = store;
    this.#cipher = cipher;
    events.on("teamRemoved", (team) => {
      for (const row of [...this.list(team, "variable"), ...this.list(team, "registry")]) store.remove("secrets", row);
      this.#teams.delete(team);
    });
  }

  async restore(): Promise<void> {
    const rows = await this.#store.db.selectFrom("secrets").selectAll().execute();
    if (rows[0] && this.#cipher.open(rows[0].sealed, placeOf(rows[0])) === undefined) {
      throw new SetupError(
        "The secrets in the database were encrypted with another key. " +
          "Set EVENKEEL_SECRET_KEY to that key, or put back the secret-key file that belongs with this database.",
      );
    }
    for (const row of rows) this.#of(row.team, row.kind).set(row.key, row);
  }

  list(team: string, kind: Kind): SecretRow[] {
    return [...(this.#teams.get(team)?.[kind].values() ?? [])].sort((a, b) => a.key.localeCompare(b.key));
  }

  put(team: string, kind: Kind, key: string, value: string, username: string | null = null): SecretRow {
    const rows = this.#of(team, kind);
    if (!rows.has(key)) requireRoom(`Team ${team}`, rows.size, ...QUOTAS[kind]);
    const sealed = this.#cipher.seal(value, placeOf({ team, kind, key }));
    const row = { team, kind, key, username, sealed, updatedAt: Date.now() };
    rows.set(key, row);
    this.#store.put("secrets", row);
    return row;
  }

  remove(team: string, kind: Kind, key: string): void {
    if (!this.#of(team, kind).delete(key)) {
      const what = kind === "variable" ? "secret" : "credentials for";
      throw new Problem("not_found", `Team ${team} has no ${what} ${key}.`);
    }
    this.#store.remove("secrets", { team, kind, key });
  }

  /** Refuses a request that names, in the field at `path`, a secret that the team does not have. */
  require(team: string, wanted: readonly { readonly path: string; readonly key: string }[]): void {
    const missing = wanted.filter(({ key }) => !this.#teams.get(team)?.variable.has(key));
    if (missing.length === 0) return;
    const known = this.list(team, "variable").map(({ key }) => key);
    const errors = missing.map(({ path, key }) => ({
      path,
      message: `team ${team} has no secret ${key}.${didYouMean(key, known) || " Set it with `evenkeel secrets set`."}`,
    }));
    throw Problem.inFields(errors, "unknown_secret");
  }

  reveal(team: string, key: string): string {
    const row = this.#teams.get(team)?.variable.get(key);
    if (!row) throw new Problem("unknown_secret", `Team ${team} no longer has the secret ${key}.`);
    return this.#open(row);
  }

  logins(team: string): RegistryLogin[] {
    const rows = this.list(team, "registry");
    return rows.map((row) => ({ registry: row.key, username: row.username ?? "", password: this.#open(row) }));
  }

  #open(row: SecretRow): string {
    const value = this.#cipher.open(row.sealed, placeOf(row));
    if (value !== undefined) return value;
    throw new Problem("unknown_secret", `The stored value of ${row.key} cannot be decrypted. Set it again.`);
  }

  #of(team: string, kind: Kind): Map<string, SecretRow> {
    const kinds = this.#teams.get(team) ?? { variable: new Map(), registry: new Map() };
    this.#teams.set(team, kinds);
    return kinds[kind];
  }
}
