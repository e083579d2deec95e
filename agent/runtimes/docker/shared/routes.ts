import { notAllowed, Refusal } from "./refusal.ts";

/*
 * The part of the Docker Engine API that a build may call. What is not here is refused, so an engine that gains a
 * route does not hand it to builds.
 */
const ROUTES = [
  ["open", "GET HEAD", /^\/(_ping|version|info)$/],
  ["open", "GET", /^\/(images\/(json|search|get|.+\/(json|history|get|attestations))|distribution\/.+\/json)$/],
  ["open", "POST", /^\/(auth|session|grpc|build\/cancel|images\/(load|.+\/(push|tag)))$/],
  ["open", "DELETE", /^\/images\/.+$/],
  ["list", "GET", /^\/(containers\/json|networks\/?|volumes|events)$/],
  ["list", "POST", /^\/(containers|networks|volumes)\/prune$/],
  ["prune-shared", "POST", /^\/(images|build)\/prune$/],
  ["pull", "POST", /^\/images\/create$/],
  ["build", "POST", /^\/build$/],
  ["commit", "POST", /^\/commit$/],
  ["create-container", "POST", /^\/containers\/create$/],
  ["inspect-container", "GET", /^\/containers\/(?<name>[^/]+)\/(json|logs|top|stats)$/],
  ["update-container", "POST", /^\/containers\/(?<name>[^/]+)\/update$/],
  ["start-container", "POST", /^\/containers\/(?<name>[^/]+)\/start$/],
  ["create-exec", "POST", /^\/containers\/(?<name>[^/]+)\/exec$/],
  ["container", "GET", /^\/containers\/(?<name>[^/]+)\/(changes|export|attach\/ws)$/],
  ["container", "POST", /^\/containers\/(?<name>[^/]+)\/(stop|restart|kill|pause|unpause|wait|attach|resize|rename)$/],
  ["container", "GET HEAD PUT", /^\/containers\/(?<name>[^/]+)\/archive$/],
  ["container", "DELETE", /^\/containers\/(?<name>[^/]+)$/],
  ["exec", "GET POST", /^\/exec\/(?<name>[^/]+)\/(json|start|resize)$/],
  ["create-network", "POST", /^\/networks\/create$/],
  ["inspect-network", "GET", /^\/networks\/(?<name>[^/]+)$/],
  ["connect", "POST", /^\/networks\/(?<name>[^/]+)\/(connect|disconnect)$/],
  ["remove-network", "DELETE", /^\/networks\/(?<name>[^/]+)$/],
  ["create-volume", "POST", /^\/volumes\/create$/],
  ["volume", "GET DELETE", /^\/volumes\/(?<name>[^/]+)$/],
] as const;

export interface Call {
  readonly route: (typeof ROUTES)[number][0];
  /** With its version prefix, ready to send on. */
  readonly path: string;
  /** The container, exec, network or volume in the path. */
  readonly name: string;
  readonly query: URLSearchParams;
}

export function classify(method: string, target: string): Call {
  const [, version = "", encoded = "", search = ""] = /^(\/v[\d.]+(?=\/))?([^?]*)\??(.*)$/s.exec(target) ?? [];
  const path = decodePath(encoded);
  for (const [route, methods, pattern] of ROUTES) {
    const match = methods.split(" ").includes(method) && pattern.exec(path);
    if (!match) continue;
    return { route, path: version + encoded, name: match.groups?.name ?? "", query: new URLSearchParams(search) };
  }
  throw notAllowed(`${method} ${path.slice(0, 200)}`);
}

function decodePath(encoded: string): string {
  try {
    // Clients take a container's name from the engine with its leading slash, and some send it back that way.
    const path = decodeURIComponent(encoded).replace(/^\/containers\/\/+/, "/containers/");
    if (!path.split("/").includes("..")) return path;
  } catch {
    // Refused just below.
  }
  throw new Refusal(400, "evenkeel: the request's path is malformed.");
}

/** Whether the engine turns this call's connection into a two-way stream. */
export const isStream = (call: Call): boolean =>
  /^(\/v[\d.]+)?\/(session|grpc|exec\/[^/]+\/start|containers\/+[^/]+\/attach(\/ws)?)$/.test(call.path);
