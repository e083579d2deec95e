import { z } from "zod";
import { parseJson, Strings } from "./engine-json.ts";
import { capLimits } from "./limit-policy.ts";
import { notAllowed } from "./refusal.ts";
import { type Claim, labelsOfMade, type Scope } from "./scope.ts";

/** Clients write a filter's values as a list, or as the keys of an object. */
const Filters = z.record(z.string(), z.union([Strings, z.record(z.string(), z.boolean()).transform(Object.keys)]));

/** Narrows a listing or a prune to what the build made. Label filters must all match, so none can widen it again. */
export function onlyOwn(query: URLSearchParams, scope: Scope): URLSearchParams {
  const filters = parseJson(Filters.nullable(), query.get("filters") ?? "") ?? {};
  const own = Object.entries(labelsOfMade(scope)).map(([key, value]) => `${key}=${value}`);
  const narrowed = new URLSearchParams(query);
  narrowed.set("filters", JSON.stringify({ ...filters, label: [...(filters.label ?? []), ...own] }));
  return narrowed;
}

/** An image keeps the labels of the container it is committed from, and would pass them to anyone's containers. */
export function disown(query: URLSearchParams, scope: Scope): URLSearchParams {
  const changed = new URLSearchParams(query);
  for (const label of Object.keys(labelsOfMade(scope))) changed.append("changes", `LABEL ${label}=""`);
  return changed;
}

/** The classic builder runs each instruction in a container, with the limits given here. BuildKit ignores them. */
export function admitBuild(asked: URLSearchParams, scope: Scope): { query: URLSearchParams; claims: Claim[] } {
  const network = asked.get("networkmode") || "default";
  if (network === "host") throw notAllowed("the host's network namespace");
  if (asked.get("cgroupparent")) throw notAllowed("a cgroup parent");

  const number = (name: string) => Number(asked.get(name)) || 0;
  const limits = capLimits(
    { Memory: number("memory"), CpuQuota: number("cpuquota"), CpuPeriod: number("cpuperiod") },
    scope.limits,
  );
  const query = new URLSearchParams(asked);
  query.set("memory", String(limits.Memory));
  query.set("memswap", String(limits.MemorySwap));
  query.set("cpuquota", String(limits.CpuQuota));
  query.set("cpuperiod", String(limits.CpuPeriod));
  query.set("cpushares", String(limits.CpuShares));
  // Those containers cannot be labelled, so the engine must remove them itself, also after a failed instruction.
  query.set("rm", "1");
  query.set("forcerm", "1");

  if (network === "default") return { query, claims: [] };
  const kind = network.startsWith("container:") ? "container" : "network";
  return { query, claims: [{ kind, name: network.replace(/^container:/, ""), access: "use" }] };
}
