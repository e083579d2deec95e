import { createHash } from "node:crypto";
import { type Allocator, describeLimit } from "../../allocator/index.ts";
import type { BuildRequest, BuildSpec } from "../../protocol/build-spec.ts";
import { hasEnded } from "../../protocol/build-state.ts";
import { toFieldError } from "../../protocol/field-errors.ts";
import { Problem } from "../../protocol/problems.ts";
import { toScalars } from "../../protocol/resources.ts";
import { capabilitiesFor, resolveSpec } from "../../protocol/spec-resolution.ts";
import type { UploadStore } from "../blobs/upload-store.ts";
import { prepared } from "../store/prepared.ts";
import type { Store } from "../store/store.ts";
import type { BuildRow } from "../store/tables.ts";
import type { Labels } from "../tenants/labels.ts";
import type { Secrets } from "../tenants/secrets.ts";
import type { Teams } from "../tenants/teams.ts";
import { readSpec } from "./build-queries.ts";
import type { Builds, Origin } from "./builds.ts";

interface Parts {
  readonly store: Store;
  readonly allocator: Allocator;
  readonly teams: Teams;
  readonly labels: Labels;
  readonly secrets: Secrets;
  readonly uploads: UploadStore;
  readonly builds: Builds;
  readonly queueLimit: number;
}

const buildByKey = prepared((db) =>
  db
    .selectFrom("specs")
    .innerJoin("builds", "builds.id", "specs.id")
    .selectAll("builds")
    .select("requestHash")
    .where("idempotencyKey", "=", ""),
);

/** The same for two requests that differ only in the order of their keys. */
function hashRequest(request: unknown): string {
  const sorted = (_key: string, value: unknown) =>
    value && typeof value === "object" && !Array.isArray(value)
      ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)))
      : value;
  return createHash("sha256").update(JSON.stringify(request, sorted)).digest("base64url");
}

/** Decides whether a build may join the queue. Each method resolves once the build is durable, or stores nothing. */
export class Admission {
  readonly #parts: Parts;
  /** The last request under way for each idempotency key. A twin waits for it, and then finds its build. */
  readonly #underWay = new Map<string, Promise<unknown>>();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  submit(team: string, request: BuildRequest, key: string | undefined): Promise<BuildRow> {
    return this.#once(team, key, { team, ...request }, async (idempotency) => {
      const preset = request.label === undefined ? undefined : this.#parts.labels.get(request.label, "label").spec;
      const resolved = resolveSpec(request, team, preset);
      if (!resolved.ok) throw Problem.inFields(resolved.faults.map(toFieldError));
      return this.#admit(resolved.value, { retryOf: null, ...idempotency });
    });
  }

  /** A new build from the stored spec. Its label is not looked up again. */
  retry(build: BuildRow, key: string | undefined): Promise<BuildRow> {
    return this.#once(build.team, key, { retryOf: build.id }, async (idempotency) => {
      if (!hasEnded(build.state)) {
        throw new Problem("build_active", `Build ${build.id} is still ${build.state}. Cancel it, or let it end first.`);
      }
      return this.#admit(await readSpec(this.#parts.store.db, build.id), { retryOf: build.id, ...idempotency });
    });
  }

  async #admit(spec: BuildSpec, origin: Origin): Promise<BuildRow> {
    const { store, allocator, teams, builds, queueLimit } = this.#parts;
    if (spec.source?.upload !== undefined) await this.#requireUpload(spec.team, spec.source.upload);
    const { name: team } = teams.get(spec.team, "team");
    teams.permit(team, capabilitiesFor(spec));
    this.#requireSecrets(spec);
    const limit = allocator.neverFits(team, toScalars(spec.resources));
    if (limit) throw Problem.inField(`resources.${limit.resource}`, describeLimit(limit), "over_limit");
    if (builds.queued(team) >= queueLimit) {
      const detail = `Team ${team} has ${queueLimit} builds queued, which is the limit. Wait, or cancel some.`;
      throw new Problem("queue_full", detail, { retryAfterSeconds: 5 });
    }
    const build = builds.create(spec, origin);
    await store.durable();
    return build;
  }

  async #requireUpload(team: string, id: string): Promise<void> {
    if (await this.#parts.uploads.renew(team, id)) return;
    const message = `team ${team} has no such upload, or it has aged out. Send the directory again.`;
    throw Problem.inField("source.upload", message, "unknown_upload");
  }

  #requireSecrets({ team, secrets: names, source }: BuildSpec): void {
    const wanted = names.map((key, i) => ({ path: `secrets[${i}]`, key }));
    if (source?.credentials !== undefined) wanted.push({ path: "source.credentials", key: source.credentials });
    this.#parts.secrets.require(team, wanted);
  }

  async #once(
    team: string,
    key: string | undefined,
    request: unknown,
    create: (idempotency: Omit<Origin, "retryOf">) => Promise<BuildRow>,
  ): Promise<BuildRow> {
    if (key === undefined) return create({ idempotencyKey: null, requestHash: null });
    const idempotencyKey = `${team}/${key}`;
    const requestHash = hashRequest(request);
    const attempt = async () =>
      (await this.#earlier(idempotencyKey, requestHash)) ?? create({ idempotencyKey, requestHash });
    const turn = this.#underWay.get(idempotencyKey)?.then(attempt, attempt) ?? attempt();
    this.#underWay.set(idempotencyKey, turn);
    try {
      return await turn;
    } finally {
      if (this.#underWay.get(idempotencyKey) === turn) this.#underWay.delete(idempotencyKey);
    }
  }

  async #earlier(idempotencyKey: string, requestHash: string): Promise<BuildRow | undefined> {
    const [found] = await buildByKey(this.#parts.store.db, idempotencyKey);
    if (!found || found.requestHash === requestHash) return found;
    const detail = `This Idempotency-Key made build ${found.id} from a different request. Use a new key.`;
    throw new Problem("idempotency_conflict", detail);
  }
}
