import { Readable } from "node:stream";
import type { FastifyReply, FastifyRequest } from "fastify";
import { Problem } from "../../protocol/problems.ts";
import { VERSION } from "../../protocol/version.ts";
import { defaultTeamOf, sees } from "../api/access.ts";
import { type Api, startStreaming, whileOpen } from "../api/route.ts";
import { type Call, parseCall } from "./calls.ts";
import { authenticateClient } from "./credentials.ts";
import { type Encoding, encodingFor, encodingOf, toRecord } from "./encoding.ts";
import { errorEvent, type MasterAddress, MESOS_VERSION } from "./events.ts";
import { farmState, metricsSnapshot } from "./farm-state.ts";
import { Subscription } from "./subscription.ts";

const STREAM_ID = "mesos-stream-id";
/** How long a client has to read the end of a stream that the master has closed. */
const LINGER_MS = 5000;
const tags = ["Mesos"];

const portOf = (url: URL) => Number(url.port) || (url.protocol === "https:" ? 443 : 80);

function ownUrl({ farm, protocol, host }: FastifyRequest): URL {
  const url = farm.settings.advertise ?? `${protocol}://${host}`;
  if (URL.canParse(url)) return new URL(url);
  throw new Problem("invalid_request", "The Host header is not a host.");
}

function addressOf(request: FastifyRequest): MasterAddress {
  const url = ownUrl(request);
  const ip = (request.socket.localAddress ?? "").replace(/^::ffff:/, "");
  return { id: `evenkeel-${request.farm.store.term}`, hostname: url.hostname, ip, port: portOf(url) };
}

function teamOf(request: FastifyRequest): string {
  const team = defaultTeamOf(request);
  if (team !== undefined) return team;
  throw new Problem(
    "forbidden",
    "A framework belongs to a team. Send a team's name as the user of HTTP Basic credentials.",
  );
}

/** Each record is written by itself, and so is an HTTP chunk of its own. Some clients depend on that. */
function stream(
  reply: FastifyReply,
  encoding: Encoding,
  id: string,
  events: AsyncIterable<object> | object[],
): Readable {
  async function* records() {
    for await (const event of events) yield toRecord(encoding, event);
  }
  reply.type(encoding.mediaType).header(STREAM_ID, id).header("connection", "close");
  startStreaming(reply);
  return Readable.from(records(), { highWaterMark: 1 });
}

async function subscribe(request: FastifyRequest, reply: FastifyReply, call: Extract<Call, { type: "SUBSCRIBE" }>) {
  const { farm } = request;
  // Again, because the token may have been deleted while the body was on its way.
  const caller = authenticateClient(request);
  const [encoding, team, master] = [encodingFor(request.headers.accept), teamOf(request), addressOf(request)];
  if (call.framework_id !== undefined && call.framework_id !== call.subscribe.framework_info.id) {
    throw Problem.inField("framework_id", "differs from subscribe.framework_info.id.");
  }
  let subscription: Subscription;
  try {
    subscription = await Subscription.open(farm, team, call.subscribe);
  } catch (error) {
    // An ERROR makes a client give up, which it should not do over an outage.
    if (!(error instanceof Problem) || error.code === "unavailable") throw error;
    return stream(reply, encoding, "refused", [errorEvent(error.message)]);
  }

  const revoked = (id: string) => {
    if ("tokenId" in caller && caller.tokenId === id) subscription.close("The token of this subscription was deleted.");
  };
  const close = () => {
    farm.events.off("tokenRevoked", revoked);
    subscription.close();
  };
  farm.events.on("tokenRevoked", revoked);
  subscription.closed.addEventListener("abort", () => setTimeout(() => request.socket.destroy(), LINGER_MS).unref());
  const open = whileOpen(reply);
  if (open.aborted) close();
  else open.addEventListener("abort", close);
  return stream(reply, encoding, subscription.streamId, subscription.events(master));
}

function subscriptionOf(request: FastifyRequest, frameworkId: string): Subscription {
  const framework = request.farm.outside.find(teamOf(request), frameworkId);
  if (!framework) throw Problem.inField("framework_id", `the team has no framework ${frameworkId}.`);
  const subscription = Subscription.of(framework);
  if (!subscription) throw new Problem("forbidden", "The framework is not subscribed. Call SUBSCRIBE again.");
  if (request.headers[STREAM_ID] === subscription.streamId) return subscription;
  throw new Problem("invalid_request", "Send the Mesos-Stream-Id header of the framework's latest SUBSCRIBE.");
}

function schedulerRoute(api: Api): void {
  api.post(
    "/api/v1/scheduler",
    {
      config: { access: "write", authenticate: authenticateClient },
      schema: { summary: "Make a call of Mesos' v1 scheduler API", description: "See docs/frameworks.md.", tags },
      // Before the body is read, which Fastify would refuse in its own way.
      preParsing: async (request) => void encodingOf(request.headers["content-type"]),
    },
    async (request, reply) => {
      const { body, headers, farm } = request;
      const call = parseCall(encodingOf(headers["content-type"]).decode(Buffer.isBuffer(body) ? body : Buffer.of()));
      if (call.type === "SUBSCRIBE") return subscribe(request, reply, call);
      subscriptionOf(request, call.framework_id).handle(call);
      await farm.store.durable();
      return reply.code(call.type === "UPDATE_FRAMEWORK" ? 200 : 202).send();
    },
  );
}

function monitoringRoutes(api: Api): void {
  const read = { access: "read", authenticate: authenticateClient } as const;

  api.get(
    "/version",
    { config: { access: "public", anyMaster: true }, schema: { summary: "The Mesos release that is imitated", tags } },
    async () => ({ version: MESOS_VERSION, build_user: "evenkeel", evenkeel_version: VERSION }),
  );

  api.get(
    "/metrics/snapshot",
    {
      config: { ...read, whenNotLeading: { "master/elected": 0 } },
      schema: { summary: "The farm's totals, under Mesos' names", tags },
    },
    async ({ farm }) => metricsSnapshot(farm),
  );

  for (const prefix of ["/master", ""]) {
    const hide = prefix === "";
    api.get(
      `${prefix}/redirect`,
      { config: { access: "public" }, schema: { summary: "Redirect to the leader", tags, hide } },
      (request, reply) => reply.redirect(ownUrl(request).origin, 307),
    );
    for (const suffix of ["", ".json"]) {
      api.get(
        `${prefix}/state${suffix}`,
        {
          config: read,
          schema: { summary: "Agents, outside frameworks and their tasks", tags, hide: hide || !!suffix },
        },
        async (request) => farmState(request.farm, addressOf(request), (team) => sees(request.caller, team)),
      );
    }
  }
}

/** Mesos' clients wait for a Basic challenge before they send credentials, and take a redirect's port for granted. */
async function adjustHeaders(_request: FastifyRequest, reply: FastifyReply): Promise<void> {
  const location = reply.getHeader("location");
  if (reply.statusCode === 401) reply.header("www-authenticate", 'Basic realm="evenkeel"');
  if (typeof location !== "string") return;
  const url = new URL(location);
  reply.header("location", `${url.protocol}//${url.hostname}:${portOf(url)}${url.pathname.replace(/^\/$/, "")}`);
}

/** In a scope of their own, since they read bodies and answer differently from the REST API. */
export function mesosRoutes(api: Api): void {
  void api.register(async (scope: Api) => {
    scope.removeAllContentTypeParsers();
    scope.addContentTypeParser("*", { parseAs: "buffer" }, async (_request: FastifyRequest, bytes: Buffer) => bytes);
    scope.addHook("onSend", adjustHeaders);
    schedulerRoute(scope);
    monitoringRoutes(scope);
  });
}
