import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { CheckoutError } from "./checkout-error.ts";
import { originOf, parseGitUrl } from "./git-url.ts";

/** What one git command needs in order to reach one server. None of it is written to a repository. */
export interface Access {
  readonly config: Readonly<Record<string, string>>;
  readonly env: Readonly<Record<string, string>>;
}

export interface Credentials {
  /** They go to this URL's scheme, host and port, and nowhere else. */
  readonly url: string;
  /** A token, `user:password`, or a private key. */
  readonly secret: string;
}

export interface AccessFiles {
  /** Only the agent can read it, and it is removed after the checkout. */
  readonly home: string;
  readonly knownHosts: string;
}

/** GitHub and GitLab take a token with any name. */
const TOKEN_USER = "x-access-token";
const HELPER = `!f() { test "$1" != get || printf 'username=%s\\npassword=%s\\n' "$SOURCE_USER" "$SOURCE_PASSWORD"; }; f`;

/** No file, key or ssh-agent of the host's is used. A server's key is learnt at first sight, and must not change. */
const SSH = [
  "ssh -F /dev/null -o BatchMode=yes -o ConnectTimeout=30 -o IdentitiesOnly=yes -o IdentityAgent=none -o LogLevel=ERROR",
  String.raw`-o StrictHostKeyChecking=accept-new -o "UserKnownHostsFile=\"$SOURCE_KNOWN_HOSTS\""`,
  String.raw`-o "IdentityFile=\"$SOURCE_KEY\""`,
].join(" ");

const isKey = (secret: string) => secret.includes("PRIVATE KEY-----");

export async function accessTo(url: string, credentials: Credentials | undefined, files: AccessFiles): Promise<Access> {
  const address = parseGitUrl(url);
  const applies = credentials && originOf(parseGitUrl(credentials.url)) === originOf(address);
  const secret = applies ? credentials.secret.replace(/^\uFEFF/, "").trim() : undefined;
  if (address.scheme === "ssh") return sshAccess(secret, files);
  if (secret === undefined) return { config: {}, env: {} };
  if (address.scheme === "git") throw refusal("git:// takes no credentials. Use https:// or ssh://.");
  if (isKey(secret)) throw refusal("The secret is an SSH key, which needs an ssh:// or user@host:path URL.");
  if (/[\r\n]/.test(secret)) throw refusal("The secret has more than one line. Give a token, or user:password.");
  const colon = secret.indexOf(":");
  return {
    // Unlike an extra header, a helper is asked again after a redirect, and this one answers only for its own origin.
    config: { [`credential.${originOf(address)}.helper`]: HELPER },
    env: {
      SOURCE_USER: colon < 0 ? (address.user ?? TOKEN_USER) : secret.slice(0, colon),
      SOURCE_PASSWORD: secret.slice(colon + 1),
    },
  };
}

async function sshAccess(secret: string | undefined, { home, knownHosts }: AccessFiles): Promise<Access> {
  const key = join(home, "key");
  if (secret !== undefined) {
    if (!isKey(secret)) throw refusal("An SSH URL needs a private key. With a token or a password, use https://.");
    // OpenSSH refuses a key with carriage returns, or without its last line break.
    await writeFile(key, `${secret.replaceAll("\r", "")}\n`, { mode: 0o600 });
  }
  const env = { SOURCE_KEY: secret === undefined ? "none" : key, SOURCE_KNOWN_HOSTS: knownHosts };
  return { config: {}, env: { ...env, GIT_SSH_COMMAND: SSH, GIT_SSH_VARIANT: "ssh" } };
}

const refusal = (message: string) => new CheckoutError("build", `source.credentials: ${message}`);
