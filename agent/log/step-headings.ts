const OPENING = "==> [";
const POSITION = /^==> \[(\d{1,3})\/(\d{1,3})\] /;
const LONGEST_POSITION = "==> [100/100] ".length;

/** The line that begins a step's section of the log, in a task with several steps. */
export const stepHeading = (index: number, count: number, name: string): string =>
  `${OPENING}${index + 1}/${count}] ${name.replace(/\s+/g, " ")}\n`;

/** Finds the headings in a log as it goes by. */
export class StepHeadings {
  /** By step. One whose heading was cut from an overlong log has none. */
  readonly offsets = new Map<number, number>();
  readonly #count: number;
  #next = 0;
  #scanned = 0;
  #carry: Buffer = Buffer.alloc(0);

  constructor(count: number) {
    this.#count = count;
  }

  /** Takes bytes that may have been seen before, and says whether they held a new heading. */
  scan(offset: number, bytes: Buffer): boolean {
    if (this.#count === 1 || this.#next === this.#count || offset + bytes.length <= this.#scanned) return false;
    const text = Buffer.concat([this.#carry, bytes.subarray(this.#scanned - offset)]);
    const base = this.#scanned - this.#carry.length;
    const known = this.offsets.size;
    for (let at = text.indexOf(OPENING); at >= 0; at = text.indexOf(OPENING, at + 1)) {
      const [, number, count] = POSITION.exec(text.toString("latin1", at, at + LONGEST_POSITION)) ?? [];
      if (Number(count) !== this.#count || Number(number) <= this.#next || Number(number) > this.#count) continue;
      this.#next = Number(number);
      this.offsets.set(this.#next - 1, base + at);
    }
    this.#scanned = offset + bytes.length;
    this.#carry = Buffer.from(text.subarray(-LONGEST_POSITION));
    return this.offsets.size > known;
  }
}
