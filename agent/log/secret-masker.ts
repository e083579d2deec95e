import type { TaskSpec } from "../../protocol/task.ts";

const MASK = Buffer.from("***");

/** Masking anything shorter would shred the log, and so give the value away. It also means that masking never lengthens. */
const SHORTEST_MASKED = 4;

export interface Masked {
  readonly bytes: Buffer;
  /** How much of the input is dealt with. The rest may be the start of a secret, and must be offered again. */
  readonly consumed: number;
  /** How many bytes after those belong to a secret whose mask is already out. */
  readonly covered: number;
}

/**
 * Replaces secrets, and each line of one that has several, with `***`. Secrets that overlap become one mask. It keeps no
 * state, and its output does not depend on where the input is split, so any part of a log can be made again.
 */
export class SecretMasker {
  /** The length of the longest secret: how far ahead the masker may need to see. */
  readonly reach: number;
  readonly #secrets: readonly Buffer[];

  constructor(values: Iterable<string>) {
    const forms = [...values].flatMap((value) => [value, ...value.split(/[\r\n]/)]).map((form) => form.trim());
    this.#secrets = [...new Set(forms)].map((form) => Buffer.from(form)).filter((s) => s.length >= SHORTEST_MASKED);
    this.reach = this.#secrets.reduce((longest, secret) => Math.max(longest, secret.length), 0);
  }

  /** Deals with at most `limit` bytes, and looks past them. `last` says that nothing follows `input`. */
  mask(input: Buffer, { covered = 0, limit = input.length, last = false } = {}): Masked {
    const consumed = Math.min(limit, last ? input.length : this.#firstUndecided(input));
    const parts: Buffer[] = [];
    let position = covered;
    for (const [start, end] of this.#matches(input, consumed)) {
      if (start >= position) parts.push(input.subarray(position, start), MASK);
      position = Math.max(position, end);
    }
    const rest = input.subarray(position, consumed);
    const bytes = parts.length === 0 ? rest : Buffer.concat([...parts, rest]);
    return { bytes, consumed, covered: Math.max(0, position - consumed) };
  }

  maskText(text: string): string {
    return this.mask(Buffer.from(text), { last: true }).bytes.toString();
  }

  #matches(input: Buffer, before: number): [start: number, end: number][] {
    const matches: [number, number][] = [];
    for (const secret of this.#secrets) {
      for (let at = input.indexOf(secret); at >= 0 && at < before; at = input.indexOf(secret, at + 1)) {
        matches.push([at, at + secret.length]);
      }
    }
    return matches.sort(([a], [b]) => a - b);
  }

  /** Where the input ends in what could be the beginning of a secret. */
  #firstUndecided(input: Buffer): number {
    let first = input.length;
    for (const secret of this.#secrets) {
      const initial = secret.readUInt8(0);
      let at = input.indexOf(initial, Math.max(0, input.length - secret.length + 1));
      for (; at >= 0 && at < first; at = input.indexOf(initial, at + 1)) {
        if (input.compare(secret, 0, input.length - at, at) === 0) first = at;
      }
    }
    return first;
  }
}

/** A task's secrets, and its credentials in the forms in which git and Docker pass them on. */
export function secretsOf({ secrets, registries, source }: TaskSpec): string[] {
  const logins = registries.map(({ username, password }) => `${username}:${password}`);
  if (source?.kind === "git" && source.credentials) logins.push(source.credentials.trim());
  return [
    ...Object.values(secrets),
    ...logins.flatMap((login) => {
      if (login.includes("\n")) return [login];
      const password = login.slice(login.indexOf(":") + 1);
      return [password, encodeURIComponent(Buffer.from(password).toString()), Buffer.from(login).toString("base64")];
    }),
  ];
}
