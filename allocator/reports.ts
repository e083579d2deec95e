import { sumScalars } from "../protocol/resources.ts";
import type { Fleet } from "./fleet.ts";
import { reportHold } from "./holds.ts";
import type { Host } from "./host.ts";
import type { Claim } from "./ledger.ts";
import type { Parts } from "./parts.ts";
import { compareSiblings } from "./serving-order.ts";
import { dominantShare, type ShareNode } from "./share-node.ts";
import type { ShareTree } from "./share-tree.ts";
import { add, at, type ResourceNames, type Vector, ZERO } from "./vector.ts";
import type { AgentReport, FarmReport, ShareReport } from "./vocabulary.ts";

const sumOf = (claims: readonly Claim[]): Vector => claims.reduce((sum, { holding }) => add(sum, holding.sum), ZERO);

export function reportAgent(host: Host, names: ResourceNames): AgentReport {
  return {
    total: names.scalars(host.capacity.sum),
    used: names.scalars(sumOf(host.tasks)),
    offered: names.scalars(sumOf(host.offers)),
    tasks: host.tasks.length,
    hold: host.hold && reportHold(host.hold),
  };
}

export function reportFarm({ fleet, tree, shapes, ledger }: Parts): FarmReport {
  const held = [...tree.root.activeChildren].reduce((sum, node) => add(sum, node.held), ZERO);
  const offered = sumOf(ledger.offers.all());
  const queued = [...shapes.all()];
  const needs = queued.map(({ scalars, requests }) =>
    Object.fromEntries(Object.entries(scalars).map(([resource, units]) => [resource, units * requests])),
  );
  return {
    agents: fleet.hosts.size,
    total: fleet.names.scalars(fleet.total),
    used: fleet.names.scalars(add(held, offered, -1)),
    offered: fleet.names.scalars(offered),
    unmet: sumScalars(needs),
    running: ledger.tasks.size,
    queued: queued.reduce((count, shape) => count + shape.requests, 0),
  };
}

export function reportShares(tree: ShareTree, { names, total }: Fleet): ShareReport[] {
  tree.settle();
  const entitlements = tree.entitlements();
  const childrenOf = (parent: ShareNode): ShareReport[] => {
    const idle = [...parent.children].filter((node) => !node.active);
    return [...[...parent.activeChildren].sort(compareSiblings), ...idle].map(report);
  };
  const report = (node: ShareNode): ShareReport => {
    const children = childrenOf(node);
    const share = dominantShare(node.held, total);
    const dominant = node.held.findIndex((units, position) => units / at(total, position) === share);
    return {
      kind: node.kind,
      name: node.name,
      active: node.active,
      share,
      dominantResource: share > 0 ? names.name(dominant) : undefined,
      entitlement: entitlements.get(node) ?? 0,
      weight: node.weight,
      counter: node.counter,
      held: names.scalars(node.held),
      limit: node.limit?.scalars,
      running: children.reduce((count, child) => count + child.running, node.framework?.running ?? 0),
      queued: children.reduce((count, child) => count + child.queued, node.framework?.queued ?? 0),
      children,
    };
  };
  return childrenOf(tree.root);
}
