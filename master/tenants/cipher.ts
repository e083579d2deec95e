import { createCipheriv, createDecipheriv, hash, hkdfSync, randomBytes } from "node:crypto";

const FORMAT = "v1";

/** Tokens and credentials are random and long, so a fast hash is enough. */
export const hashToken = (token: string): string => hash("sha256", token);

export const randomToken = (kind: string): string => `ek_${kind}_${randomBytes(32).toString("base64url")}`;

/** AES-256-GCM under a key that is kept outside the database. */
export class Cipher {
  readonly #key: Buffer;

  constructor(secretKey: string) {
    this.#key = Buffer.from(hkdfSync("sha256", secretKey, "", "evenkeel secrets", 32));
  }

  /** `place` says where the value belongs. A sealed value that is copied to another place does not open there. */
  seal(value: string, place: string): string {
    const nonce = randomBytes(12);
    const cipher = createCipheriv("aes-256-gcm", this.#key, nonce).setAAD(Buffer.from(place));
    const body = Buffer.concat([cipher.update(value, "utf8"), cipher.final()]);
    return [FORMAT, ...[nonce, body, cipher.getAuthTag()].map((part) => part.toString("base64url"))].join(".");
  }

  /** Undefined if it was sealed under another key or for another place, or has been altered. */
  open(sealed: string, place: string): string | undefined {
    const [format, ...parts] = sealed.split(".");
    const [nonce, body, tag] = parts.map((part) => Buffer.from(part, "base64url"));
    if (format !== FORMAT || !nonce || !body || !tag) return undefined;
    try {
      const decipher = createDecipheriv("aes-256-gcm", this.#key, nonce, { authTagLength: 16 });
      decipher.setAAD(Buffer.from(place)).setAuthTag(tag);
      return Buffer.concat([decipher.update(body), decipher.final()]).toString("utf8");
    } catch {
      // GCM has one error for all three causes.
      return undefined;
    }
  }
}
