import { lookup } from "node:dns";
import { get as httpGet, type IncomingMessage } from "node:http";
import { get as httpsGet } from "node:https";
import { BlockList, isIP, isIPv6, type LookupFunction } from "node:net";
import { networkInterfaces } from "node:os";
import { formatDuration } from "../../protocol/units.ts";

const MOST_REDIRECTS = 10;
const STALL_MS = 60_000;

export interface FetchRules {
  /** Whether the URL may lead to the agent's own host, which a container could not reach in the same way. */
  readonly local: boolean;
  readonly signal: AbortSignal;
}

/** This host's own addresses, and link-local ones, where clouds hand out the host's credentials. */
export function isHostOnly(address: string): boolean {
  const family = (text: string) => (isIPv6(text) ? "ipv6" : "ipv4");
  const own = new BlockList();
  for (const range of ["0.0.0.0/8", "127.0.0.0/8", "169.254.0.0/16", "::/127", "fe80::/10", "fd00:ec2::/32"]) {
    const [network = "", prefix] = range.split("/");
    own.addSubnet(network, Number(prefix), family(network));
  }
  for (const each of Object.values(networkInterfaces()).flat())
    if (each) own.addAddress(each.address, family(each.address));
  return own.check(address, family(address));
}

const hostOnly = (address: string) =>
  new Error(`${address} is the build host's own or link-local, which needs "process" in the team's allow list`);

/** Checked as the connection is made, so that a name cannot resolve to one address for the check and another for the use. */
const lookUpElsewhere: LookupFunction = (name, options, answer) =>
  lookup(name, options, (error, found, family) => {
    const addresses = error ? [] : typeof found === "string" ? [found] : found.map(({ address }) => address);
    const refused = addresses.find(isHostOnly);
    answer(refused === undefined ? error : hostOnly(refused), found, family);
  });

function request(url: URL, { local, signal }: FetchRules): Promise<IncomingMessage> {
  const get = { "http:": httpGet, "https:": httpsGet }[url.protocol];
  const literal = url.hostname.replace(/^\[|\]$/g, "");
  if (!get) throw new Error(`it leads to ${url.protocol}, and only http and https are fetched`);
  if (!local && isIP(literal) && isHostOnly(literal)) throw hostOnly(literal);
  return new Promise((resolve, reject) => {
    let response: IncomingMessage | undefined;
    const sent = get(url, { signal, agent: false, timeout: STALL_MS, lookup: local ? undefined : lookUpElsewhere });
    sent.on("error", reject).on("response", (answer) => {
      response = answer;
      resolve(answer);
    });
    sent.on("timeout", () => (response ?? sent).destroy(new Error(`nothing came for ${formatDuration(STALL_MS)}`)));
  });
}

/** The body at an http or https URL. Credentials in the URL follow only a redirect that names no host. */
export async function fetchBody(address: string, rules: FetchRules): Promise<IncomingMessage> {
  let url = new URL(address);
  for (let redirects = 0; redirects <= MOST_REDIRECTS; redirects++) {
    const response = await request(url, rules);
    const { statusCode = 0, statusMessage, headers } = response;
    if (statusCode === 200) return response;
    response.destroy();
    if (Math.floor(statusCode / 100) !== 3 || !headers.location) {
      throw new Error(`the server answered ${statusCode} ${statusMessage}`);
    }
    url = new URL(headers.location, url);
  }
  throw new Error(`it redirects more than ${MOST_REDIRECTS} times`);
}
