import { z } from "zod";
import { MTU_OPTION } from "../subnets.ts";
import { engineObject, StringMap } from "./engine-json.ts";
import { notAllowed } from "./refusal.ts";
import { labelsOfMade, type Scope } from "./scope.ts";

export const NetworkRequest = engineObject({
  Driver: z.string(),
  Labels: StringMap,
  Options: StringMap,
  CheckDuplicate: z.boolean(),
  IPAM: engineObject({ Config: z.array(z.unknown()) }),
});
export type NetworkRequest = z.output<typeof NetworkRequest>;

/** An engine's `--mtu` applies only to its default bridge. */
export const withMtu = (asked: NetworkRequest, mtu: number): NetworkRequest => ({
  ...asked,
  Options: { [MTU_OPTION]: String(mtu), ...asked.Options },
});

export function admitNetwork(asked: NetworkRequest, scope: Scope): NetworkRequest {
  if (asked.Driver && asked.Driver !== "bridge") throw notAllowed(`the network driver ${asked.Driver}`);
  if (asked.Options?.["com.docker.network.bridge.name"]) throw notAllowed("naming a bridge on the host");
  // Older engines accept a second network of one name, after which neither build could use its own.
  return { ...withMtu(asked, scope.mtu), Labels: { ...asked.Labels, ...labelsOfMade(scope) }, CheckDuplicate: true };
}
