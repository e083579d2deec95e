import { X509Certificate } from "node:crypto";
import { readFile } from "node:fs/promises";
import { messageOf } from "../../protocol/errors.ts";
import { SetupError } from "../../protocol/options.ts";

export function parseMasters(masters: readonly string[]): URL[] {
  if (masters.length === 0) throw new SetupError("The agent needs a master. Give its URL with --master.");
  return masters.map((master) => {
    if (/^https?:\/\//i.test(master) && URL.canParse(master)) return new URL(master);
    throw new SetupError(`"${master}" is not a master's URL. Write http://HOST:PORT or https://HOST:PORT.`);
  });
}

/** The authorities to trust instead of the system's. */
export async function readAuthorities(file: string | undefined): Promise<string[] | undefined> {
  if (file === undefined) return undefined;
  try {
    const content = await readFile(file);
    const first = new X509Certificate(content);
    return [content.includes("-----BEGIN") ? content.toString() : first.toString()];
  } catch (error) {
    throw new SetupError(`Cannot read a CA certificate from ${file}: ${messageOf(error)}`);
  }
}
