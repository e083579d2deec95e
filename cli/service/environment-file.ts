import { readFileSync } from "node:fs";
import { codeOf } from "../../protocol/errors.ts";
import { Failure } from "../failure.ts";

/* A service's settings, written so that systemd and a shell read the same values. */

export type Variables = Readonly<Record<string, string>>;

const ASSIGNMENT = /^\s*([A-Za-z_]\w*)\s*=\s*(.*?)\s*$/;

/** Empty if there is no such file. */
export function readEnvironmentFile(path: string): string {
  try {
    return readFileSync(path, "utf8");
  } catch (error) {
    if (codeOf(error) === "ENOENT") return "";
    throw error;
  }
}

function unquote(text: string): string {
  if (/^'.*'$/.test(text)) return text.slice(1, -1);
  return /^".*"$/.test(text) ? text.slice(1, -1).replace(/\\(["\\`$])/g, "$1") : text.replace(/\\(.)/g, "$1");
}

function assignment(name: string, value: string): string {
  if (/\p{Cc}/u.test(value)) throw new Failure("usage", `${name} holds a line break or another control character.`);
  return `${name}="${value.replace(/["\\`$]/g, "\\$&")}"`;
}

export function variablesIn(text: string): Variables {
  const matches = text.split("\n").map((line) => ASSIGNMENT.exec(line));
  return Object.fromEntries(matches.flatMap((match) => (match ? [[match[1], unquote(match[2] ?? "")]] : [])));
}

/** Touches only the lines of variables that change, so that what an operator has written stays. */
export function withVariables(text: string, variables: Variables): string {
  const before = variablesIn(text);
  const changes = new Map(Object.entries(variables).filter(([name, value]) => before[name] !== value));
  const lines = text === "" ? [] : text.replace(/\n$/, "").split("\n");
  const kept = lines.filter((line) => !changes.has(ASSIGNMENT.exec(line)?.[1] ?? ""));
  return [...kept, ...[...changes].map(([name, value]) => assignment(name, value)), ""].join("\n");
}

/** For showing: a dry run's output ends up in tickets and build logs. */
export function withoutSecrets(text: string): string {
  const isSecret = (name: string, value: string) =>
    /(TOKEN|SECRET_KEY|PASSWORD)$/.test(name) || /:\/\/[^/]*:.*@|password=/.test(value);
  return text.replace(/^.*$/gm, (line) => {
    const [, name = "", value = ""] = ASSIGNMENT.exec(line) ?? [];
    return isSecret(name, value) ? assignment(name, "***") : line;
  });
}
