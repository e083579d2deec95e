import { warmImage } from "../../../../protocol/warmth.ts";
import type { ImageLedger } from "./image-ledger.ts";
import { registryOf, splitReference } from "./image-reference.ts";

export interface HeldImage {
  readonly Id: string;
  readonly RepoTags?: readonly string[] | null;
  /** One for each repository that it was pulled from or pushed to. */
  readonly RepoDigests?: readonly string[] | null;
}

/** One spelling for each reference, the one that the engine lists. */
export function canonical(image: string): string {
  const { fromImage, tag } = splitReference(image);
  return warmImage(`${fromImage}${tag.includes(":") ? "@" : ":"}${tag}`).replace(/^image:/, "");
}

export const namesOf = (image: HeldImage): string[] =>
  [...(image.RepoTags ?? []), ...(image.RepoDigests ?? [])].filter((name) => !name.startsWith("<none>")).map(canonical);

const repositoryOf = (reference: string) => splitReference(canonical(reference)).fromImage;

/**
 * Whether a team may run an image that is on the host without first showing the registry that it could pull it.
 * The image is judged by where it came from, not by who fetched it: a build can also pull through its own socket.
 */
export function mayUse(
  ledger: Pick<ImageLedger, "guarded" | "images">,
  { team, reference, image }: { team: string | undefined; reference: string; image: HeldImage },
): boolean {
  const origins = (image.RepoDigests ?? []).map(repositoryOf);
  // Named by its id instead, an image has to answer for every repository that it came from.
  const byName = namesOf(image).includes(canonical(reference));
  const relevant = byName ? origins.filter((origin) => origin === repositoryOf(reference)) : origins;
  return relevant.every((origin) => {
    const official = !origin.includes("/");
    if (official || !ledger.guarded.includes(registryOf(origin))) return true;
    const entries = ledger.images.filter(({ id, reference }) => id === image.Id && repositoryOf(reference) === origin);
    return entries.some(({ open, teams }) => open || (team !== undefined && teams.includes(team)));
  });
}
