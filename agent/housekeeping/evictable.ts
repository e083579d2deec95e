/** Something kept on the host only to make later builds faster. */
export interface Evictable {
  /** For the agent's log: "image node:22". */
  readonly description: string;
  /** Any path on the disk that it takes up. */
  readonly path: string;
  readonly lastUsedAt: number;
  /** False if it is in use, and so was kept. */
  evict(): Promise<boolean>;
}

/** Pulled images, caches or git mirrors. Housekeeping orders all stocks together, least recently used first. */
export interface Stock {
  list(): Promise<Evictable[]>;
}
