/** Random numbers that depend only on a seed text, so that each stream of builds is the same whatever else is there. */
export class Random {
  private state = 0;

  constructor(seed: string) {
    for (let i = 0; i < seed.length; i++) this.state = scramble(this.state + seed.charCodeAt(i));
  }

  /** Above 0 and below 1. */
  uniform(): number {
    this.state = (this.state + 0x9e3779b9) >>> 0;
    return (scramble(this.state) + 0.5) / 2 ** 32;
  }

  exponential(mean: number): number {
    return -mean * Math.log(this.uniform());
  }

  /** By the Box-Muller transform. */
  logNormal(median: number, sigma: number): number {
    const normal = Math.sqrt(-2 * Math.log(this.uniform())) * Math.cos(2 * Math.PI * this.uniform());
    return median * Math.exp(sigma * normal);
  }
}

/** MurmurHash3's finaliser: every bit of the input affects every bit of the output. */
function scramble(value: number): number {
  const once = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  const twice = Math.imul(once ^ (once >>> 13), 0xc2b2ae35);
  return (twice ^ (twice >>> 16)) >>> 0;
}
