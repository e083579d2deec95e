import { type Checked, check, type FieldFault } from "./field-errors.ts";
import { AttributeName, parseAmount, ResourceName, RoleName, Title } from "./fields.ts";
import { ANY_ROLE, type Pool, type PortRange, toLimit } from "./resources.ts";

/* Mesos' syntax for an agent's `--resources` and `--attributes`: entries of `name:value`, joined by semicolons. */

const LONGEST = 16 * 1024;
const MOST_RESOURCES = 64;
const MOST_ATTRIBUTES = 128;

const refusal = (name: string, message: string): Checked<never> => ({
  ok: false,
  faults: [{ keys: name === "" ? [] : [name], message }],
});

const under = (name: string, [fault]: FieldFault[]) => refusal(name, fault?.message ?? "is not valid.");

function splitEntries(text: string, most: number, example: string): Checked<[name: string, value: string][]> {
  if (text.length > LONGEST) return refusal("", `is longer than ${LONGEST} characters, which is the limit.`);
  const entries: [string, string][] = [];
  for (const entry of text.split(/[;\n]/).filter((part) => part.trim() !== "")) {
    const colon = entry.indexOf(":");
    if (colon < 0) return refusal(entry.trim(), `has no value. Write entries such as ${example}`);
    entries.push([entry.slice(0, colon).trim(), entry.slice(colon + 1).trim()]);
  }
  if (entries.length > most) return refusal("", `has more than ${most} entries, which is the limit.`);
  return { ok: true, value: entries };
}

function parsePorts(value: string): PortRange[] | undefined {
  const inside = /^\[(.*)\]$/.exec(value)?.[1];
  if (inside === undefined) return undefined;
  const ranges: PortRange[] = [];
  for (const range of inside.trim() === "" ? [] : inside.split(",")) {
    const match = /^(\d{1,5})(?: *- *(\d{1,5}))?$/.exec(range.trim());
    const [first, last] = [Number(match?.[1]), Number(match?.[2] ?? match?.[1])];
    if (!(first >= 1 && first <= last && last <= 65_535)) return undefined;
    ranges.push([first, last]);
  }
  return ranges.sort(([a], [b]) => a - b);
}

function firstSharedPort(ranges: readonly PortRange[]): number | undefined {
  const sorted = ranges.toSorted(([a], [b]) => a - b);
  return sorted.find(([first], i) => first <= (sorted[i - 1]?.[1] ?? 0))?.[0];
}

/**
 * `cpus:8;mem:16384;cpus(ci-masters):2;ports:[31000-32000]`, as one pool for each role. As in Mesos, a reservation is
 * on top of what is unreserved. An amount of 0 is kept, because it stops the agent from detecting that resource.
 */
export function parseResources(text: string): Checked<Pool[]> {
  const entries = splitEntries(text, MOST_RESOURCES, "cpus:8;mem:16GiB");
  if (!entries.ok) return entries;
  const pools = new Map<string, { amounts: Record<string, number>; ports?: PortRange[] }>();
  for (const [written, value] of entries.value) {
    const [, before = written, inside = ANY_ROLE] = /^([^(]*)\((.*)\)$/.exec(written) ?? [];
    const role = check(RoleName, inside.trim());
    if (!role.ok) return under(written, role.faults);
    const pool = pools.get(role.value) ?? { amounts: {} };
    pools.set(role.value, pool);
    const name = before.trim();
    if (name === "ports" ? pool.ports : Object.hasOwn(pool.amounts, name)) return refusal(written, "is given twice.");
    if (name === "ports") {
      pool.ports = parsePorts(value);
      if (!pool.ports) return refusal(written, "must be ranges from 1 to 65535, such as [31000-32000,8080].");
      continue;
    }
    const resource = check(ResourceName, name);
    if (!resource.ok) return under(written, resource.faults);
    const amount = parseAmount(name, value);
    if (typeof amount === "string") return refusal(written, amount);
    pool.amounts[name] = amount;
  }
  const value = [...pools].map(([role, { amounts, ports = [] }]) => ({ role, scalars: toLimit(amounts), ports }));
  const shared = firstSharedPort(value.flatMap((pool) => pool.ports));
  return shared === undefined ? { ok: true, value } : refusal("ports", `port ${shared} is given twice.`);
}

/** `os:linux;rack:r1`. Values are text, so `22.10` stays `22.10`. */
export function parseAttributes(text: string): Checked<Record<string, string>> {
  const entries = splitEntries(text, MOST_ATTRIBUTES, "os:linux;rack:r1");
  if (!entries.ok) return entries;
  const attributes: Record<string, string> = {};
  for (const [name, value] of entries.value) {
    for (const checked of [check(AttributeName, name), check(Title, value)]) {
      if (!checked.ok) return under(name, checked.faults);
    }
    if (Object.hasOwn(attributes, name)) return refusal(name, "is given twice.");
    attributes[name] = value;
  }
  return { ok: true, value: attributes };
}
