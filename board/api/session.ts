import type { SessionAnswer } from "../../protocol/sessions.ts";
import { navigate } from "../address.ts";
import { Observable } from "../observable.ts";
import { RequestError, request, send, session } from "./request.ts";

const PATH = "/v1/session";

/** Why the board opened on the sign-in form, if not simply because nobody was signed in. */
export const openingError = new Observable<string | undefined>(undefined);

export async function signIn(token: string): Promise<void> {
  session.set((await request<SessionAnswer>(PATH, { method: "POST", body: { token } })).session);
  openingError.set(undefined);
}

export async function signOut(): Promise<void> {
  await send(PATH, { method: "DELETE" });
  session.set(null);
}

/** Finds out who is signed in now, which another tab or a deleted token may have changed. */
export async function checkSession(): Promise<void> {
  const answer = await request<SessionAnswer>(PATH);
  if (answer.session === null || answer.session.csrf !== session.value?.csrf) session.set(answer.session);
}

/** A token in the fragment never reaches a server's log, and is taken out of the address before it is used. */
export async function openSession(): Promise<void> {
  const token = new URLSearchParams(location.hash.slice(1).replaceAll("+", "%2B")).get("token");
  if (token !== null) navigate(location.pathname + location.search, { replace: true });
  try {
    await (token ? signIn(token) : checkSession());
  } catch (error) {
    openingError.set(RequestError.from(error).message);
    session.set(null);
  }
}

export function mayActFor(team: string): boolean {
  const identity = session.value?.identity;
  return identity?.kind === "admin" || identity?.team === team;
}

/** The one team whose builds the token sees, or null if it sees all. */
export const ownTeam = (): string | null => session.value?.identity.team ?? null;

export const maySee = (team: string): boolean => (ownTeam() ?? team) === team;

export const isAdmin = (): boolean => session.value?.identity.kind === "admin";

export const maySubmit = (): boolean => session.value?.identity.kind !== "viewer";
