import type { FastifyRequest } from "fastify";
import { CSRF_HEADER } from "../../protocol/board.ts";
import { Problem } from "../../protocol/problems.ts";
import { hashToken } from "../tenants/cipher.ts";
import type { User } from "../tenants/tokens.ts";

export function sessionSecret({ headers, farm }: FastifyRequest): string | undefined {
  const prefix = `${farm.sessions.cookieName}=`;
  const cookies = headers.cookie?.split(";").map((cookie) => cookie.trim());
  return cookies?.find((cookie) => cookie.startsWith(prefix))?.slice(prefix.length);
}

/** The value of a Set-Cookie header. Behind a proxy that ends TLS, only the browser's Origin tells of it. */
export function sessionCookie({ farm, protocol, headers }: FastifyRequest, secret: string, lifeMs: number): string {
  const secure = protocol === "https" || headers.origin?.startsWith("https:") ? "; Secure" : "";
  return `${farm.sessions.cookieName}=${secret}; Path=/; Max-Age=${lifeMs / 1000}; HttpOnly; SameSite=Strict${secure}`;
}

/** Derived from the secret, so it needs no storing, and gives the secret away to no script that reads it. */
export const csrfOf = (secret: string): string => hashToken(`csrf ${secret}`);

/** SameSite is not enough: another port of this host, or a sibling domain, counts as the same site. */
export function refuseOtherOrigins({ headers }: FastifyRequest): void {
  const site = headers["sec-fetch-site"];
  if (site !== "cross-site" && site !== "same-site") return;
  throw new Problem("forbidden", "A session works only from the board's own pages.");
}

export function refuseForgery(request: FastifyRequest, secret: string): void {
  refuseOtherOrigins(request);
  if (request.method === "GET" || request.method === "HEAD") return;
  // Comparing hashes tells a guesser nothing by its timing.
  if (hashToken(String(request.headers[CSRF_HEADER])) === hashToken(csrfOf(secret))) return;
  throw new Problem("forbidden", `A change made through a session needs its ${CSRF_HEADER} header. Reload the page.`);
}

/** Undefined if the request has no session cookie. */
export function signedInUser(request: FastifyRequest): User | undefined {
  const secret = sessionSecret(request);
  if (secret === undefined) return undefined;
  const user = request.farm.sessions.identify(secret);
  if (!user) throw new Problem("token_invalid", "The session has ended, or its token was deleted. Sign in again.");
  refuseForgery(request, secret);
  return user;
}
