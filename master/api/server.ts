import { createServer as createHttpServer } from "node:http";
import { createServer as createHttpsServer } from "node:https";
import websocket from "@fastify/websocket";
import { type FastifyBaseLogger, fastify } from "fastify";
import type { ZodTypeProvider } from "fastify-type-provider-zod";
import { LIMITS } from "../../protocol/limits.ts";
import type { Settings } from "../farm.ts";
import type { Leadership } from "../leadership.ts";
import { mesosRoutes } from "../mesos/mesos-routes.ts";
import { agentRoutes } from "./agent-routes.ts";
import { appRoutes } from "./app-routes.ts";
import { artifactRoutes } from "./artifact-routes.ts";
import { boardRoutes } from "./board-routes.ts";
import { installBodies } from "./bodies.ts";
import { buildRoutes } from "./build-routes.ts";
import { answerError, answerUnknownRoute } from "./errors.ts";
import { eventRoutes } from "./event-routes.ts";
import { frameworkRoutes } from "./framework-routes.ts";
import { FrontDoor } from "./front-door.ts";
import { installGate } from "./gate.ts";
import { healthRoutes } from "./health-routes.ts";
import { labelRoutes } from "./label-routes.ts";
import { linkRoutes } from "./link-routes.ts";
import { logRoutes } from "./log-routes.ts";
import { monitoringRoutes } from "./monitoring-routes.ts";
import { installOpenApi } from "./openapi.ts";
import { roleRoutes } from "./role-routes.ts";
import type { Api } from "./route.ts";
import { secretRoutes } from "./secret-routes.ts";
import { sessionRoutes } from "./session-routes.ts";
import { teamRoutes } from "./team-routes.ts";
import { tokenRoutes } from "./token-routes.ts";
import { uploadRoutes } from "./upload-routes.ts";

export interface Tls {
  readonly cert: Buffer;
  readonly key: Buffer;
}

interface Parts {
  readonly leadership: Leadership;
  readonly settings: Settings;
  readonly tls: Tls | undefined;
  readonly log: FastifyBaseLogger;
}

const ROUTES: readonly ((api: Api) => void)[] = [
  buildRoutes,
  logRoutes,
  artifactRoutes,
  uploadRoutes,
  appRoutes,
  teamRoutes,
  tokenRoutes,
  secretRoutes,
  roleRoutes,
  labelRoutes,
  agentRoutes,
  frameworkRoutes,
  mesosRoutes,
  linkRoutes,
  eventRoutes,
  monitoringRoutes,
  sessionRoutes,
  boardRoutes,
];

/** An upload may take long; its headers may not. Idle connections outlast the 60 s of the usual load balancers. */
const TIMEOUTS = { headersTimeout: 30_000, requestTimeout: 3_600_000, keepAliveTimeout: 72_000 };

export async function createServer({ leadership, settings, tls, log }: Parts): Promise<Api> {
  const api = fastify({
    serverFactory: (handler) =>
      tls ? createHttpsServer({ ...TIMEOUTS, ...tls }, handler) : createHttpServer(TIMEOUTS, handler),
    // At "info" Fastify writes two lines for every request.
    loggerInstance: log.child({}, { level: settings.logLevel === "info" ? "warn" : settings.logLevel }),
    bodyLimit: LIMITS.bodyBytes,
    routerOptions: { maxParamLength: LIMITS.pathLength },
    forceCloseConnections: true,
    return503OnClosing: false,
    frameworkErrors: answerError,
  }).withTypeProvider<ZodTypeProvider>();

  api.setErrorHandler(answerError);
  api.setNotFoundHandler(answerUnknownRoute);
  installBodies(api);
  await api.register(websocket, { options: { maxPayload: LIMITS.agentMessageBytes } });
  installGate(api, leadership, new FrontDoor(settings.rateLimit));
  await installOpenApi(api);

  healthRoutes(api, leadership);
  for (const routes of ROUTES) routes(api);
  return api;
}
