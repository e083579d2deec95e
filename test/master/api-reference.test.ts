import { expect, test } from "vitest";
import { APP_LIMITS } from "../../protocol/app-spec.ts";
import { DOCUMENT_LIMITS } from "../../protocol/document.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { PROBLEMS } from "../../protocol/problems.ts";
import { formatBytes, formatDuration } from "../../protocol/units.ts";
import { startTestMaster } from "../support/master.ts";
import { operationsOf } from "../support/openapi.ts";

const LIMITED = {
  bodyBytes: "A request's body",
  headerBytes: "A request's URL and headers",
  headerSeconds: "The time for a request's headers to arrive",
  requestSeconds: "The time for a whole request to arrive",
  spareRequests: "A caller's open requests beyond `--open-limit`, if they do not wait on the farm",
  streamsPerToken: "Event streams of one token",
  sessionsPerToken: "Board sessions of one token; one more ends the oldest",
  agentMessageBytes: "One message on an agent's link",
  nameLength: "Characters in the name of a team, label, agent or app",
  titleLength: "Characters in the name of a build or step",
  roleDepth: "Levels in a role",
  scriptLength: "Characters in a script",
  valueLength: "Characters in a variable or secret",
  pathLength: "Characters in a path, glob or git URL",
  envVariables: "Variables in `env`",
  resourceKinds: "Kinds of resource in a spec or limit",
  amount: "The amount of any resource",
  constraints: "Constraints",
  steps: "Steps",
  secrets: "Secrets that one build names",
  caches: "Caches",
  globs: "Globs in `artifacts`, and in `reports`",
  services: "Services",
  retries: "`retries`",
  priority: "`priority`, above or below 0",
  weight: "A weight",
  timeoutSeconds: "`timeout`, and a drain's deadline",
  waitSeconds: "`wait`",
  pageSize: "Builds in a page",
  idempotencyKeyLength: "Characters in an idempotency key",
  tasksPerAgent: "Tasks on one agent, at which it is offered to nobody",
  tasksInHello: "Tasks that an agent names when it connects",
  secretsPerTeam: "Secrets of one team",
  registriesPerTeam: "Registries that one team has credentials for",
  tokensPerTeam: "Tokens of one team",
  farmTokens: "Admin and viewer tokens",
  agents: "Agents that are not lost",
  teams: "Teams",
  roles: "Roles that have settings",
  labels: "Labels",
};

const table = (...rows) =>
  rows
    .toSpliced(
      1,
      0,
      rows[0].map(() => "---"),
    )
    .map((row) => `| ${row.join(" | ")} |`)
    .join("\n");

function figure(name, value) {
  if (name.endsWith("Bytes")) return formatBytes(value);
  return name.endsWith("Seconds") ? formatDuration(value * 1000) : value.toLocaleString("en");
}

test("the API reference lists today's routes, error codes and limits; rewrite it with -u", async () => {
  const master = await startTestMaster();
  const operations = operationsOf(await master.admin.get("/openapi.json").finally(() => master.stop()));
  const routes = operations.map(({ method, path, summary, description }) => [
    `\`${method} ${path.replace(/\{(\w+)\}/g, ":$1").replace("{*}", "*")}\``,
    summary,
    /Needs (.*)\.$/
      .exec(description)[1]
      .replace(/\b(an?|the) | token/g, "")
      .replaceAll(" or ", ", ")
      .replace(/^no$/, "none"),
  ]);
  expect(Object.keys(LIMITED).sort()).toEqual(Object.keys(LIMITS).sort());

  const page = [
    "# API reference",
    "[The API](api.md) explains the conventions, and a master's `/openapi.json` has every field. A test writes this page from the code.",
    "## Routes",
    table(["route", "what it does", "token"], ...routes),
    "## Error codes",
    table(
      ["code", "status", "meaning"],
      ...Object.entries(PROBLEMS).map(([code, p]) => [`\`${code}\``, p.status, p.title]),
    ),
    "## Limits",
    table(
      ["what", "at most"],
      ...Object.entries(LIMITED).map(([name, what]) => [what, figure(name, LIMITS[name])]),
      ["Apps of one team", APP_LIMITS.perTeam],
      ["Instances of an app", APP_LIMITS.instances],
      ["Ports of an app", APP_LIMITS.ports],
      ["Levels in a YAML document", DOCUMENT_LIMITS.depth],
      ["Values in a YAML document, with its aliases written out", figure("", DOCUMENT_LIMITS.values)],
    ),
    "Other pages have the limits [on rates and queues](api.md#under-load), [on stored files](storage.md#limits) and [of outside frameworks](frameworks.md#limits).",
  ];
  await expect(`${page.join("\n\n")}\n`).toMatchFileSnapshot("../../docs/api-reference.md");
});
