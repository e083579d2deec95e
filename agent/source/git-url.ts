import { posix } from "node:path";

export interface GitAddress {
  readonly scheme: string;
  readonly user: string | undefined;
  readonly host: string;
  /** With its colon, or empty for the scheme's default. */
  readonly port: string;
  /** All that comes before the path. */
  readonly prefix: string;
  readonly path: string;
}

const DEFAULT_PORTS: Record<string, string> = { http: ":80", https: ":443", ssh: ":22", git: ":9418" };

/** Takes what `GitUrl` accepts: `scheme://[user@]host[:port]/path`, or `user@host:path` for SSH. */
export function parseGitUrl(url: string): GitAddress {
  const match =
    /^(?<scheme>\w+):\/\/(?:(?<user>[^@/]+)@)?(?<host>\[.*?\]|[^:/]+)(?<port>:\d+)?\//.exec(url) ??
    /^(?<user>[^@]+)@(?<host>\[.*?\]|[^:]+):/.exec(url);
  const { scheme = "ssh", user, host = "", port = "" } = match?.groups ?? {};
  const prefix = match?.[0] ?? "";
  const ownPort = port === DEFAULT_PORTS[scheme] ? "" : port;
  return { scheme, user, host: host.toLowerCase(), port: ownPort, prefix, path: url.slice(prefix.length) };
}

export const originOf = ({ scheme, host, port }: GitAddress): string => `${scheme}://${host}${port}`;

/**
 * Where to fetch a submodule from. A relative URL is taken from its parent's and cannot leave that host. Developers
 * name submodules by SSH, which a token cannot open, so on the parent's own host the parent's transport is used.
 */
export function submoduleUrl(parentUrl: string, written: string): string {
  const parent = parseGitUrl(parentUrl);
  if (/^\.\.?\//.test(written)) {
    const path = posix.join("/", parent.path, written);
    return parent.prefix + (parent.path.startsWith("/") ? path : path.slice(1));
  }
  const own = parseGitUrl(written);
  const sameHost = own.scheme === "ssh" && own.host === parent.host && parent.scheme.startsWith("http");
  return sameHost ? parent.prefix + own.path.replace(/^\//, "") : written;
}
