import type Docker from "dockerode";
import type { Logger } from "pino";
import { messageOf } from "../../../../protocol/errors.ts";
import type { RegistryLogin } from "../../../../protocol/task.ts";
import type { Evictable, Stock } from "../../../housekeeping/evictable.ts";
import { ifFound, statusOf } from "../engine.ts";
import type { ImageUse } from "../shared/proxy-plan.ts";
import { canonical, type HeldImage, mayUse, namesOf } from "./image-access.ts";
import type { ImageEntry, ImageLedger } from "./image-ledger.ts";
import { pullFailure } from "./image-pull.ts";
import { loginFor, registryOf } from "./image-reference.ts";
import type { ImageRequest, ImageSource } from "./images.ts";
import { askRegistry } from "./registry-check.ts";

/** A use is written down only this long after the last, which spares most builds the write. */
const USE_PRECISION_MS = 60_000;

export interface KeeperSetting {
  readonly docker: Docker;
  readonly pulls: ImageSource;
  readonly ledger: ImageLedger;
  readonly isLive: (task: string) => boolean;
  /** A path on the disk that holds the engine's images. */
  readonly disk: () => string;
  readonly logger: Logger;
}

/** Stands between tasks and the engine's images: keeps one team's private images from another, and evicts its own. */
export class ImageKeeper implements ImageSource, Stock {
  /** The images of each task. Until a container is made from one, nothing else stops its removal. */
  private readonly held = new Map<string, Set<string>>();
  private readonly evicting = new Map<string, Promise<boolean>>();
  private savedAt = 0;

  constructor(private readonly setting: KeeperSetting) {}

  async ensure(request: ImageRequest): Promise<"present" | "pulled"> {
    const { ledger, pulls } = this.setting;
    const reference = canonical(request.image);
    if (request.task !== undefined) this.hold(request.task, reference);
    await Promise.allSettled([this.evicting.get(reference)]);
    await this.guard(request.registries);

    const before = await this.inspect(request.image);
    if (before) await this.checkAccess(request, reference, before);
    if (before && request.policy !== "always") {
      this.touch(reference, before.Id);
      return "present";
    }
    const result = await pulls.ensure(request);
    const after = await this.inspect(request.image);
    if (!after) throw pullFailure(request.image, "it was removed from the host as soon as it was pulled.", "host");

    if (result === "pulled") {
      const entry = ledger.enter(reference, after.Id);
      // A tag that the operator put here stays theirs, also when a pull moves it.
      entry.pulled ||= !before || ledger.find(reference, before.Id)?.pulled === true;
      entry.lastUsedAt = Date.now();
      // The engine "pulls" a digest that it holds without asking anyone, so only a tag's pull is proof.
      if (!reference.includes("@")) this.grant(entry, request);
      this.save();
    }
    // It can also have appeared since the first look, through another team's pull.
    await this.checkAccess(request, reference, after);
    return result;
  }

  /** Takes note of what a build has pulled and run through its own socket. */
  async used(uses: readonly ImageUse[]): Promise<void> {
    for (const use of uses) {
      const reference = canonical(use.reference);
      const image = await this.inspect(reference);
      if (image && use.fetched) this.setting.ledger.enter(reference, image.Id).pulled = true;
      if (image) this.touch(reference, image.Id);
    }
    if (uses.some((use) => use.fetched)) this.save();
  }

  async list(): Promise<Evictable[]> {
    return this.setting.ledger.images
      .filter((entry) => entry.pulled)
      .map((entry) => ({
        description: `image ${entry.reference}`,
        path: this.setting.disk(),
        lastUsedAt: entry.lastUsedAt,
        evict: () => this.evict(entry),
      }));
  }

  private async checkAccess(request: ImageRequest, reference: string, image: HeldImage): Promise<void> {
    const { docker, ledger } = this.setting;
    if (mayUse(ledger, { team: request.team, reference, image })) return;
    if (!namesOf(image).includes(reference)) {
      throw pullFailure(request.image, "it may be private, so it must be asked for by name, not by id.", "build");
    }
    await askRegistry(docker, request);
    this.grant(ledger.enter(reference, image.Id), request);
    this.save();
  }

  private grant(entry: ImageEntry, { team, registries }: ImageRequest): void {
    entry.open ||= loginFor(entry.reference, registries) === undefined;
    if (team !== undefined && !entry.teams.includes(team)) entry.teams.push(team);
  }

  private hold(task: string, reference: string): void {
    for (const holder of this.held.keys()) if (!this.setting.isLive(holder)) this.held.delete(holder);
    this.held.set(task, (this.held.get(task) ?? new Set<string>()).add(reference));
  }

  private async evict(entry: ImageEntry): Promise<boolean> {
    const { reference } = entry;
    if ([...this.held].some(([task, images]) => images.has(reference) && this.setting.isLive(task))) return false;
    const eviction = this.remove(entry);
    this.evicting.set(reference, eviction);
    return eviction.finally(() => this.evicting.delete(reference));
  }

  private async remove(entry: ImageEntry): Promise<boolean> {
    const { docker, ledger } = this.setting;
    const image = await this.inspect(entry.id);
    // Once its tag has moved on, an image goes by its id, unless someone has given it a name of their own.
    const named = image && namesOf(image).includes(entry.reference);
    const target = named ? entry.reference : image && !image.RepoTags?.length ? entry.id : undefined;
    try {
      if (target) await ifFound(docker.getImage(target).remove());
    } catch (error) {
      const inUse = statusOf(error) === 409;
      if (inUse) return false;
      throw error;
    }
    ledger.images = ledger.images.filter((other) => other !== entry);
    this.save();
    return true;
  }

  /** Must be on disk before any login is used, or a crash could leave a private image unguarded. */
  private async guard(logins: readonly RegistryLogin[]): Promise<void> {
    const { docker, ledger } = this.setting;
    const unguarded = () =>
      logins.map(({ registry }) => registryOf(`${registry}/image`)).filter((host) => !ledger.guarded.includes(host));
    if (unguarded().length === 0) return;
    const images = await docker.listImages();
    const registries = unguarded();
    for (const image of images) {
      const names = namesOf(image).filter((name) => registries.includes(registryOf(name)));
      for (const name of names) ledger.enter(name, image.Id).open = true;
    }
    const { guarded } = ledger;
    try {
      ledger.guarded = [...guarded, ...registries];
      ledger.save();
    } catch (error) {
      ledger.guarded = guarded;
      throw error;
    }
  }

  private touch(reference: string, id: string): void {
    const entry = this.setting.ledger.find(reference, id);
    if (!entry) return;
    entry.lastUsedAt = Date.now();
    if (entry.lastUsedAt - this.savedAt > USE_PRECISION_MS) this.save();
  }

  /** On a full disk this fails just when eviction must go on. What is in memory is written at the next chance. */
  private save(): void {
    try {
      this.setting.ledger.save();
      this.savedAt = Date.now();
    } catch (error) {
      this.setting.logger.warn(`could not write down the images: ${messageOf(error)}`);
    }
  }

  private inspect(reference: string) {
    return ifFound(this.setting.docker.getImage(reference).inspect());
  }
}
