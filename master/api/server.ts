import { createServer as createHttpServer } from "node:http";
import { createServer as createHttpsServer } from "node:https";
import websocket from "@fastify/websocket";
import { type FastifyBaseLogger, fastify } from "fastify";
import type { ZodTypeProvider } from "fastify-type-provider-zod";
import { LIMITS } from "../../protocol/limits.ts";
import type { Settings } from "../farm.ts";
import type { Leadership } from "../leadership.ts";
import { mesosRoutes } from "../mesos/mesos-routes.ts";
import { installBodies } from "./bodies.ts";
import { answerError, answerUnknownRoute, answerUnreadable } from "./errors.ts";
import { FrontDoor } from "./front-door.ts";
import { installGate } from "./gate.ts";
import { installOpenApi } from "./openapi.ts";
import type { Api } from "./route.ts";
import { agentRoutes } from "./routes/agent-routes.ts";
import { appRoutes } from "./routes/app-routes.ts";
import { artifactRoutes } from "./routes/artifact-routes.ts";
import { boardRoutes } from "./routes/board-routes.ts";
import { buildRoutes } from "./routes/build-routes.ts";
import { eventRoutes } from "./routes/event-routes.ts";
import { frameworkRoutes } from "./routes/framework-routes.ts";
import { healthRoutes } from "./routes/health-routes.ts";
import { labelRoutes } from "./routes/label-routes.ts";
import { linkRoutes } from "./routes/link-routes.ts";
import { logRoutes } from "./routes/log-routes.ts";
import { monitoringRoutes } from "./routes/monitoring-routes.ts";
import { roleRoutes } from "./routes/role-routes.ts";
import { secretRoutes } from "./routes/secret-routes.ts";
import { sessionRoutes } from "./routes/session-routes.ts";
import { teamRoutes } from "./routes/team-routes.ts";
import { tokenRoutes } from "./routes/token-routes.ts";
import { uploadRoutes } from "./routes/upload-routes.ts";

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
const HTTP_OPTIONS = {
  maxHeaderSize: LIMITS.headerBytes,
  headersTimeout: LIMITS.headerSeconds * 1000,
  requestTimeout: LIMITS.requestSeconds * 1000,
  connectionsCheckingInterval: 5000,
  keepAliveTimeout: 72_000,
};

export async function createServer({ leadership, settings, tls, log }: Parts): Promise<Api> {
  const api = fastify({
    serverFactory: (handler) =>
      tls ? createHttpsServer({ ...HTTP_OPTIONS, ...tls }, handler) : createHttpServer(HTTP_OPTIONS, handler),
    // At "info" Fastify writes two lines for every request.
    loggerInstance: log.child({}, { level: settings.logLevel === "info" ? "warn" : settings.logLevel }),
    bodyLimit: LIMITS.bodyBytes,
    routerOptions: { maxParamLength: LIMITS.pathLength },
    forceCloseConnections: true,
    return503OnClosing: false,
    frameworkErrors: answerError,
    clientErrorHandler: answerUnreadable,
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
