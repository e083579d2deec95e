const BITS = 2 ** 16;
const LONGEST_GRAM = 3;

/** The bits of every run of up to three ASCII characters in a text. Databases differ on the case of all others. */
export function gramsOf(text: string): number[] {
  const lower = text.toLowerCase();
  const grams: number[] = [];
  for (let start = 0; start < lower.length; start++) {
    for (let gram = 1, at = start; at < start + LONGEST_GRAM && lower.charCodeAt(at) < 128; at++) {
      gram = gram * 128 + lower.charCodeAt(at);
      grams.push((Math.imul(gram, 0x9e3779b1) >>> 16) % BITS);
    }
  }
  return grams;
}

/** Says of many names, in 8 kB, that none of them contains a text, or that one may. */
export class NameSieve {
  readonly #bits = new Uint8Array(BITS / 8);

  constructor(names: Iterable<string>) {
    for (const name of names) {
      for (const gram of gramsOf(name)) this.#bits[gram >> 3] = (this.#bits[gram >> 3] ?? 0) | (1 << (gram & 7));
    }
  }

  mayContain(grams: readonly number[]): boolean {
    return grams.every((gram) => (this.#bits[gram >> 3] ?? 0) & (1 << (gram & 7)));
  }
}
