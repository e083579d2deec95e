import { parseJson } from "../shared/engine-json.ts";
import { NetworkRequest, withMtu } from "../shared/network-policy.ts";
import type { Gate } from "../shared/socket-proxy.ts";

/** Lets everything through to a nested engine, and gives new networks the MTU, which old engines have no option for. */
export const mtuGate =
  (mtu: number): Gate =>
  async ({ method, target, body }) => {
    if (method !== "POST" || !/^(\/v[\d.]+)?\/networks\/create(\?|$)/.test(target)) return { target };
    return { target, body: JSON.stringify(withMtu(parseJson(NetworkRequest, await body()), mtu)) };
  };
