export interface Timer {
  readonly at: number;
  readonly action: (now: number) => void;
  position: number;
}

/** Things to do once the caller's clock has reached a time: a binary heap, soonest first. */
export class Timers {
  private readonly heap: Timer[] = [];

  get nextAt(): number {
    return this.heap[0]?.at ?? Number.POSITIVE_INFINITY;
  }

  set(at: number, action: Timer["action"]): Timer {
    const timer = { at, action, position: this.heap.length };
    this.heap.push(timer);
    this.sift(timer);
    return timer;
  }

  cancel(timer: Timer | undefined): void {
    if (!timer || this.heap[timer.position] !== timer) return;
    const last = this.heap.pop();
    if (!last || last === timer) return;
    last.position = timer.position;
    this.heap[last.position] = last;
    this.sift(last);
  }

  /** Returns whether anything was due. */
  runDue(now: number): boolean {
    const anyDue = this.nextAt <= now;
    for (let timer = this.heap[0]; timer && timer.at <= now; timer = this.heap[0]) {
      this.cancel(timer);
      timer.action(now);
    }
    return anyDue;
  }

  private sift(timer: Timer): void {
    for (let other = this.outOfOrderWith(timer); other; other = this.outOfOrderWith(timer)) {
      const { position } = other;
      other.position = timer.position;
      timer.position = position;
      this.heap[other.position] = other;
      this.heap[position] = timer;
    }
  }

  private outOfOrderWith({ at, position }: Timer): Timer | undefined {
    const parent = position > 0 ? this.heap[(position - 1) >> 1] : undefined;
    if (parent && parent.at > at) return parent;
    const left = this.heap[2 * position + 1];
    const right = this.heap[2 * position + 2];
    const child = left && right && right.at < left.at ? right : left;
    return child && child.at < at ? child : undefined;
  }
}
