import { join } from "node:path";
import { expect, test } from "vitest";
import { ENDING_CODES } from "../../cli/builds/outcome.ts";
import { Client } from "../../cli/client/index.ts";
import { COMMAND_INDEX } from "../../cli/command-index.ts";
import { CONNECTION_HEADING } from "../../cli/connection.ts";
import { EXIT_CODES } from "../../cli/failure.ts";
import { createProgram } from "../../cli/program.ts";
import { editorSchema } from "../../protocol/editor-schemas.ts";
import { ROOT, readPage } from "./manual.ts";

const INTRODUCTION = `# Command reference

<!-- Generated from the commands. To update it: npx vitest run test/docs/cli-pages.test.ts --update -->

Every command that talks to a master also takes \`--json\`, \`--url\`, \`--ca\` and \`--retry-for\`, which
[the command line](cli.md) explains, along with variables and exit codes.`;

const cell = (text: string) => text.replace(/[|*<]/g, "\\$&");

/** Commands that have the same flags share one table. */
function* sections(command, tables: Map<string, string>, parents = "evenkeel") {
  const name = `${parents} ${command.name()}`;
  const help = command.createHelp();
  const isClient = command.options.some(({ helpGroupHeading }) => helpGroupHeading === CONNECTION_HEADING);
  const flags = command.options.filter(
    (flag) => !flag.hidden && flag.helpGroupHeading !== CONNECTION_HEADING && !(isClient && flag.long === "--json"),
  );
  const operands = command.registeredArguments.map((operand) => {
    const word = operand.name() + (operand.variadic ? "..." : "");
    return { word: operand.required ? `<${word}>` : `[${word}]`, meaning: help.argumentDescription(operand) };
  });
  const rows = [
    ...operands.filter(({ meaning }) => meaning),
    ...flags.map((flag) => ({ word: flag.flags, meaning: help.optionDescription(flag) })),
  ];
  const table = [
    "| Argument | Meaning |",
    "| --- | --- |",
    ...rows.map(({ word, meaning }) => `| \`${word}\` | ${cell(meaning)} |`),
  ].join("\n");
  if (command.commands.length === 0 || rows.length > 0) {
    yield `### ${[name, ...operands.map(({ word }) => cell(word))].join(" ")}`;
    const aliases = command.aliases().map((alias) => `\`${alias}\``);
    yield `${command.description().replace(/\.$/, "")}.${aliases.length > 0 ? ` Also ${aliases.join(" or ")}.` : ""}`;
    if (rows.length > 5 && tables.has(table)) yield `It takes the same arguments as \`${tables.get(table)}\`.`;
    else if (rows.length > 0) yield table;
    if (!tables.has(table)) tables.set(table, name);
  }
  for (const subcommand of command.commands) yield* sections(subcommand, tables, name);
}

test("the command reference is what the commands say of themselves", async () => {
  const { commands } = await createProgram(() => true, {});
  const tables = new Map();
  const parts = Object.entries(COMMAND_INDEX).flatMap(([heading, entries]) => [
    `## ${heading}`,
    ...entries.flatMap(({ name }) => [
      ...sections(
        commands.find((command) => command.name() === name),
        tables,
      ),
    ]),
  ]);
  await expect(`${[INTRODUCTION, ...parts].join("\n\n")}\n`).toMatchFileSnapshot(join(ROOT, "docs/cli-reference.md"));
});

const firstColumn = (page: string, cells: RegExp) =>
  [...readPage(page).matchAll(cells)].map(([, first]) => first).sort();

test("the page on the command line has every exit code", () => {
  const codes = [0, ...Object.values(EXIT_CODES), ...Object.values(ENDING_CODES)];
  expect(firstColumn("docs/cli.md", /^\| (1?\d\d?) \|/gm)).toEqual(codes.map(String).sort());
});

function fieldsOf(schema, prefix = "") {
  if (schema.items) return fieldsOf(schema.items, prefix.replace(/\.$/, "[]."));
  return Object.entries(schema.properties ?? {}).flatMap(([name, field]) => [
    prefix + name,
    ...fieldsOf(field, `${prefix}${name}.`),
  ]);
}

test("the page on the build spec has every field, and no other", () => {
  expect(firstColumn("docs/build-spec.md", /^\| `([\w.[\]]+)` \|/gm)).toEqual(fieldsOf(editorSchema("build")).sort());
});

test("the page on the farm file has every section", () => {
  const documented = new Set(firstColumn("docs/farm-file.md", /^\| `(\w+)\.NAME/gm));
  expect([...documented]).toEqual(Object.keys(editorSchema("farm").properties).sort());
});

test("the page on the client has every method", () => {
  const methods = Object.getOwnPropertyNames(Client.prototype).filter((name) => name !== "constructor");
  expect(methods.filter((name) => !readPage("docs/client.md").includes(`\`${name}\``))).toEqual([]);
});
