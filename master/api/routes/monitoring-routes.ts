import { collectDefaultMetrics, Registry } from "prom-client";
import { z } from "zod";
import { Overview, ShareTree } from "../../../protocol/overview.ts";
import { ShareHistory, ShareHistoryQuery, Usage, UsageQuery } from "../../../protocol/usage.ts";
import { usageCsv } from "../../../protocol/usage-csv.ts";
import { toOverview, toShareNodes } from "../../monitoring/overview.ts";
import { actFor, sees } from "../access.ts";
import { type Api, streamOf } from "../route.ts";

const tags = ["monitoring"];
const config = { access: "read" } as const;

export function monitoringRoutes(api: Api): void {
  api.get(
    "/v1/overview",
    { config, schema: { summary: "Capacity, queue and shares, now", tags, response: { 200: Overview } } },
    async ({ farm }) => toOverview(farm),
  );

  api.get(
    "/v1/shares",
    { config, schema: { summary: "The fairness tree, in serving order", tags, response: { 200: ShareTree } } },
    async ({ farm, caller }) => ({ nodes: toShareNodes(farm.allocator.shares(), (team) => sees(caller, team)) }),
  );

  api.get(
    "/v1/shares/history",
    {
      config,
      schema: {
        summary: "Teams' shares over time",
        tags,
        querystring: ShareHistoryQuery,
        response: { 200: ShareHistory },
      },
    },
    ({ farm, query }) => farm.history.shares(query),
  );

  api.get(
    "/v1/usage",
    {
      config,
      schema: {
        summary: "What teams have used",
        tags,
        querystring: UsageQuery,
        response: {
          200: {
            description: "One row for each team and period, unless `by` says otherwise",
            content: { "application/json": { schema: Usage }, "text/csv": { schema: z.string() } },
          },
        },
      },
    },
    async ({ farm, caller, query }, reply) => {
      const team = query.team ?? (caller.kind === "team" ? caller.team : undefined);
      const usage = await farm.history.usage({ ...query, team: team && actFor(caller, team) });
      if (query.format !== "csv") return usage;
      reply.type("text/csv; charset=utf-8");
      return usageCsv(usage.usage);
    },
  );

  // The process's own metrics outlast a term.
  const ofProcess = new Registry();
  collectDefaultMetrics({ register: ofProcess, eventLoopMonitoringPrecision: 100 });
  api.get(
    "/metrics",
    { config, schema: { summary: "Prometheus metrics", tags, response: streamOf("text/plain", "The text format") } },
    async ({ farm }, reply) => {
      reply.type(ofProcess.contentType);
      return `${await farm.metrics.scrape()}\n${await ofProcess.metrics()}`;
    },
  );
}
