import { z } from "zod";
import { object, text } from "./fields.ts";
import { Identity } from "./teams.ts";

export const SignInRequest = object({ token: text(1024).min(1, "is empty.") });

export const Session = z.object({ identity: Identity, csrf: z.string() });
export type Session = z.output<typeof Session>;

export const SessionAnswer = z.object({ session: Session.nullable().describe("Null when nobody is signed in") });
export type SessionAnswer = z.output<typeof SessionAnswer>;
