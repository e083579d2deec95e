import { realpathSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { z } from "zod";
import { withFreeSubnet } from "../subnets.ts";
import { admitContainer, ContainerRequest, containerIn, Endpoint, labelAnonymousVolumes } from "./container-policy.ts";
import { engineObject, parseJson, StringMap } from "./engine-json.ts";
import type { EngineLine } from "./engine-line.ts";
import { capUpdate, limitFields } from "./limit-policy.ts";
import { admitVolume, VolumeRequest } from "./mount-policy.ts";
import { admitNetwork, NetworkRequest } from "./network-policy.ts";
import type { ImageUse } from "./proxy-plan.ts";
import { admitBuild, disown, onlyOwn } from "./query-policy.ts";
import { notAllowed, Refusal } from "./refusal.ts";
import { type Call, classify, isStream } from "./routes.ts";
import { type Claim, labelsOfMade, type ObjectKind, permits, type Scope } from "./scope.ts";
import type { Question, Verdict } from "./socket-proxy.ts";

const ExecRequest = engineObject({ Privileged: z.boolean() });
const UpdateRequest = engineObject(limitFields);
const ConnectRequest = engineObject({ Container: z.string(), EndpointConfig: Endpoint });

const Described = engineObject({
  Name: z.string(),
  Labels: StringMap,
  Config: engineObject({ Labels: StringMap, Volumes: z.record(z.string(), z.unknown()) }),
  Mounts: z.array(z.object({ Destination: z.string() })),
  ContainerID: z.string(),
});
const Networks = z.array(
  engineObject({ IPAM: engineObject({ Config: z.array(engineObject({ Subnet: z.string() })) }) }),
);

/** Applies the policies to one build's calls. It remembers nothing: who owns an object is read from its labels. */
export class SharedGate {
  constructor(
    private readonly engine: EngineLine,
    private readonly scope: Scope,
    private readonly noteImage: (use: ImageUse) => void,
  ) {}

  async decide(question: Question): Promise<Verdict> {
    const { scope } = this;
    const call = classify(question.method, question.target);
    if (question.upgrade && !isStream(call)) throw notAllowed(`upgrading ${call.path} to a stream`);
    const read = async <Schema extends z.ZodType>(schema: Schema) => parseJson(schema, await question.body());
    const claim = (kind: ObjectKind, access: Claim["access"], name = call.name) => this.check({ kind, name, access });

    switch (call.route) {
      case "open":
        return pass(call);
      case "list":
        return pass({ ...call, query: onlyOwn(call.query, scope) });
      case "prune-shared":
        // `docker system prune` ends many scripts. It succeeds, and leaves the images and layers that all builds share.
        return { status: 200, answer: { SpaceReclaimed: 0 } };
      case "pull":
        await this.notePull(call.query);
        return pass(call);
      case "build": {
        const { query, claims } = admitBuild(call.query, scope);
        for (const named of claims) await this.check(named);
        return pass({ ...call, query });
      }
      case "commit":
        await claim("container", "control", call.query.get("container") ?? "");
        return pass({ ...call, query: disown(call.query, scope) });
      case "create-container":
        return this.createContainer(call, await read(ContainerRequest));
      case "inspect-container":
        await claim("container", "use");
        return pass(call);
      case "container":
        await claim("container", "control");
        return pass(call);
      case "start-container":
        await claim("container", "control");
        // Early versions of the API took a second, unchecked, host configuration here.
        return { ...pass(call), body: "" };
      case "update-container":
        await claim("container", "control");
        return pass(call, capUpdate(await read(UpdateRequest), scope.limits));
      case "create-exec": {
        await claim("container", "use");
        const exec = await read(ExecRequest);
        if (exec.Privileged) throw notAllowed("privileged mode");
        return pass(call, exec);
      }
      case "exec": {
        const exec = await this.engine.inspect(`/exec/${encodeURIComponent(call.name)}/json`, Described);
        if (!exec?.ContainerID) throw new Refusal(404, `No such exec instance: ${call.name}`);
        await claim("container", "use", exec.ContainerID);
        return pass(call);
      }
      case "create-network":
        return this.createNetwork(call, admitNetwork(await read(NetworkRequest), scope));
      case "inspect-network":
        await claim("network", "use");
        return pass(call);
      case "connect": {
        const connection = await read(ConnectRequest);
        await claim("network", "use");
        await claim("container", "use", connection.Container ?? "");
        return pass(call, connection);
      }
      case "remove-network":
        await claim("network", "control");
        return pass(call);
      case "create-volume": {
        const volume = admitVolume(await read(VolumeRequest), scope, resolveLinks);
        return { status: 201, answer: await this.createVolume(volume) };
      }
      case "volume":
        await claim("volume", "control");
        return pass(call);
    }
  }

  /** To a build, an object that is not its own does not exist. */
  private async check(claim: Claim, missingStatus = 404): Promise<z.output<typeof Described>> {
    const { kind, name } = claim;
    const path = `/${kind}s/${encodeURIComponent(name)}${kind === "container" ? "/json" : ""}`;
    const found = name === "" ? undefined : await this.engine.inspect(path, Described);
    const object = { name: found?.Name ?? "", labels: found?.Config?.Labels ?? found?.Labels ?? {} };
    if (found && permits(this.scope, claim, object)) return found;
    if (found && permits(this.scope, { ...claim, access: "use" }, object)) {
      throw notAllowed(`changing the ${kind} ${name}`, "The build did not make it.");
    }
    throw new Refusal(missingStatus, kind === "network" ? `network ${name} not found` : `No such ${kind}: ${name}`);
  }

  private async createContainer(call: Call, asked: ContainerRequest): Promise<Verdict> {
    const { request, claims, volumes } = admitContainer(asked, this.scope, resolveLinks);
    const reference = request.Image ?? "";
    const image = reference === "" ? undefined : await this.inspectImage(reference);
    const sources = request.HostConfig?.VolumesFrom?.map(containerIn) ?? [];
    const inherited: string[] = [];
    for (const claim of claims) {
      // A client takes a 404 here to mean that the image is missing, and goes off to pull it.
      const { Mounts = [] } = await this.check(claim, 400);
      if (sources.includes(claim.name)) inherited.push(...Mounts.map((mount) => mount.Destination));
    }
    for (const volume of volumes) await this.createVolume(volume);
    if (image) this.noteImage({ reference, fetched: false });

    const ofImage = Object.keys(image?.Config?.Volumes ?? {});
    const labelled = labelAnonymousVolumes(request, { ofImage, inherited }, this.scope);
    return { status: 201, answer: await this.engine.call("POST", pass(call).target, labelled) };
  }

  private async createNetwork(call: Call, network: NetworkRequest): Promise<Verdict> {
    const create = (request: NetworkRequest) => this.engine.call("POST", call.path, request);
    const answer = network.IPAM?.Config?.length
      ? await create(network)
      : await withFreeSubnet(
          this.scope.networkPool,
          async () => Networks.parse(await this.engine.call("GET", "/networks")),
          (Subnet) => create({ ...network, IPAM: { ...network.IPAM, Config: [{ Subnet }] } }),
        );
    return { status: 201, answer };
  }

  /** Creating a volume that exists returns it unchanged, so the labels that come back say whose it is. */
  private async createVolume(volume: VolumeRequest): Promise<unknown> {
    const Labels = { ...volume.Labels, ...labelsOfMade(this.scope) };
    const answer = await this.engine.call("POST", "/volumes/create", { ...volume, Labels });
    const { Name: name = "", Labels: labels = {} } = Described.parse(answer);
    if (permits(this.scope, { kind: "volume", name, access: "control" }, { name, labels })) return answer;
    const advice = "Names are shared by all builds on a host: put $EVENKEEL_BUILD_ID in yours.";
    throw new Refusal(409, `evenkeel: the volume ${name} belongs to someone else. ${advice}`);
  }

  private async notePull(query: URLSearchParams): Promise<void> {
    const image = query.get("fromImage");
    if (!image) return;
    const tag = query.get("tag");
    const reference = tag ? `${image.replace(/[:@][^/]*$/, "")}${tag.includes(":") ? "@" : ":"}${tag}` : image;
    this.noteImage({ reference, fetched: (await this.inspectImage(reference)) === undefined });
  }

  private inspectImage(reference: string) {
    return this.engine.inspect(`/images/${encodeURIComponent(reference)}/json`, Described);
  }
}

function pass({ path, query }: Call, body?: unknown): { target: string; body?: string } {
  return { target: query.size === 0 ? path : `${path}?${query}`, body: JSON.stringify(body) };
}

function resolveLinks(path: string): string {
  try {
    return realpathSync(path);
  } catch {
    // The engine makes a missing directory, so what counts is where its nearest existing parent is.
    const parent = dirname(path);
    return parent === path ? path : join(resolveLinks(parent), basename(path));
  }
}
