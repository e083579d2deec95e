import { readFileSync, renameSync, writeFileSync } from "node:fs";
import type { Logger } from "pino";
import { z } from "zod";
import { codeOf, messageOf } from "../../../../protocol/errors.ts";
import { SetupError } from "../../../../protocol/options.ts";

const FORMAT = 1;

const ImageEntry = z.object({
  reference: z.string(),
  /** What the reference pointed at. A tag that moves gets a second entry. */
  id: z.string(),
  /** The agent brought it to the host, and so may remove it. */
  pulled: z.boolean(),
  lastUsedAt: z.number(),
  /** Anyone may use it: it was pulled without a login, or was here before its registry had any. */
  open: z.boolean(),
  /** Those whose login the registry has accepted for it. */
  teams: z.array(z.string()),
});
export type ImageEntry = z.output<typeof ImageEntry>;

const LedgerFile = z.object({
  format: z.literal(FORMAT),
  /** Registries that some team has had a login for on this host, so that images from them may be private. */
  guarded: z.array(z.string()),
  images: z.array(ImageEntry),
});

/** What the agent knows of the engine's images that the engine does not: images cannot be labelled after the fact. */
export class ImageLedger {
  guarded: string[] = [];
  images: ImageEntry[] = [];

  constructor(
    private readonly file: string,
    logger: Logger,
  ) {
    try {
      const stored: unknown = JSON.parse(readFileSync(file, "utf8"));
      if (z.object({ format: z.number().gt(FORMAT) }).safeParse(stored).success) {
        throw new SetupError(`${file} was written by a newer evenkeel. Upgrade, or use another --work-dir.`);
      }
      ({ guarded: this.guarded, images: this.images } = LedgerFile.parse(stored));
    } catch (error) {
      if (error instanceof SetupError) throw error;
      if (codeOf(error) === "ENOENT") return;
      logger.warn(`${file} cannot be read, so the images now on the host count as the operator's: ${messageOf(error)}`);
    }
  }

  find(reference: string, id: string): ImageEntry | undefined {
    return this.images.find((entry) => entry.reference === reference && entry.id === id);
  }

  /** The entry for an image, made if there is none. */
  enter(reference: string, id: string): ImageEntry {
    const known = this.find(reference, id);
    if (known) return known;
    const entry = { reference, id, pulled: false, lastUsedAt: 0, open: false, teams: [] };
    this.images.push(entry);
    return entry;
  }

  save(): void {
    const { guarded, images } = this;
    writeFileSync(`${this.file}.new`, JSON.stringify({ format: FORMAT, guarded, images }), { flush: true });
    renameSync(`${this.file}.new`, this.file);
  }
}
