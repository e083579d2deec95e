import { join } from "node:path";

export const FIXTURES = join(import.meta.dirname, "../fixtures");
export const SECRET_KEY = "the-key-of-the-fixtures-and-of-nothing-else";
export const SECRET = "not-a-real-secret";
