import { execFile, execFileSync } from "node:child_process";
import { existsSync, mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { Ajv } from "ajv";
import { describe, expect, test } from "vitest";
import { parse, parseAllDocuments } from "yaml";
import { createProgram } from "../../cli/program.ts";
import { AppRequest } from "../../protocol/app-spec.ts";
import { BuildRequest } from "../../protocol/build-spec.ts";
import { parseDocument } from "../../protocol/document.ts";
import { editorSchema } from "../../protocol/editor-schemas.ts";
import { FarmFile } from "../../protocol/farm-file.ts";
import { ADMIN_TOKEN, EVENKEEL, Farm } from "../support/farm.ts";
import { tempDir } from "../support/temp-dir.ts";
import { blocksOf, PAGES, proseOf, ROOT } from "./manual.ts";

const blocks = PAGES.flatMap(blocksOf);
const inLanguage = (...languages: string[]) => blocks.filter(({ language }) => languages.includes(language));
const SHELLS = ["sh", "bash", "shell"];

const ajv = new Ajv({ strict: false });
const FILES = {
  build: { schema: BuildRequest, editor: ajv.compile(editorSchema("build")) },
  app: { schema: AppRequest, editor: ajv.compile(editorSchema("app")) },
  farm: { schema: FarmFile, editor: ajv.compile(editorSchema("farm")) },
};

test.for(inLanguage("yaml", "yml"))("the YAML at $at is valid", ({ at, marks, body }) => {
  expect(parseAllDocuments(body).flatMap(({ errors }) => errors)).toEqual([]);
  if (marks.includes("other")) return;
  const value = parse(body, { merge: true });
  const spec = marks.includes("app") ? FILES.app : FILES.build;
  const { schema, editor } = Object.keys(value).some((key) => key in FarmFile.shape) ? FILES.farm : spec;
  parseDocument(schema, Buffer.from(body), at);
  expect(editor(value) ? [] : editor.errors).toEqual([]);
});

test.for(inLanguage(...SHELLS))("the script at $at is well formed", ({ body }) => {
  expect(execFileSync("bash", ["-n"], { input: body, encoding: "utf8" })).toBe("");
});

test("every JSON example is one value, or one value a line", () => {
  const isJson = (text: string) => {
    try {
      return JSON.parse(text) !== undefined;
    } catch {
      return false;
    }
  };
  const bad = inLanguage("json").filter(({ body }) => !isJson(body) && !body.trim().split("\n").every(isJson));
  expect(bad.map(({ at }) => at)).toEqual([]);
});

const WORD = /(?:"(?:\$\(.*?\)|[^"\n])*"|'[^']*'|\$\(.*?\)|[^\s"'|;&<>()`])+/y;

/** The arguments of each `evenkeel` command in a text. */
function* invocations(text: string) {
  const script = text.replace(/\\\n/g, " ").replace(/(^|\s)#.*/g, "");
  const start =
    /(?:^\s*(?:\$ |- (?:run: )?|sh ')?|[|;&(] *|(?:sudo|npx|=\S*) +)(?:evenkeel|node dist\/cli\/main\.js) +(?=[a-z-])/gm;
  for (const match of script.matchAll(start)) {
    const words = [];
    for (WORD.lastIndex = match.index + match[0].length; ; ) {
      const word = WORD.exec(script)?.[0];
      if (word === undefined || (word === "2" && script[WORD.lastIndex] === ">")) break;
      words.push(word.replace(/"([^"]*)"|'([^']*)'/g, "$1$2"));
      while (script[WORD.lastIndex] === " ") WORD.lastIndex++;
    }
    yield words;
  }
}

/** What the real command line says against these words, with every action taken out. */
async function objectionTo(words: string[]) {
  const program = await createProgram((name) => words.slice(0, 2).includes(name), {});
  const disarm = (command) => {
    command.configureOutput({ writeOut() {}, writeErr() {} });
    if (command.commands.length === 0 || command._actionHandler) command.action(() => {});
    command.commands.forEach(disarm);
  };
  disarm(program);
  return program.parseAsync(words, { from: "user" }).then(
    () => undefined,
    (error) => (error.exitCode === 0 ? undefined : error),
  );
}

/** A value such as `URL` or `$host` stands for one that the reader has. */
const isPlaceholder = ({ code, message }) =>
  code === "commander.invalidArgument" &&
  /(argument|value) '([^']*(\$|\.\.\.)[^']*|[^a-z']*[A-Z]{2}[^a-z']*)'/.test(message);

/** In a sentence, a command is often named without its arguments. */
const isIncomplete = ({ code }) => /missing|commander\.help$/i.test(code);

test.for(PAGES)("every command in %s is one that evenkeel takes", async (page) => {
  const scripts = blocksOf(page).filter(
    ({ language, marks }) => [...SHELLS, "groovy"].includes(language) || marks.includes("other"),
  );
  const mentions = [...proseOf(page).matchAll(/`(evenkeel [^`[]+)/g)].map(([, body]) => ({
    body: body.replaceAll("\n", " "),
    inProse: true,
  }));
  const objections = [];
  for (const { body, inProse } of [...scripts, ...mentions]) {
    for (const words of invocations(body)) {
      const error = await objectionTo(words);
      if (error && !isPlaceholder(error) && !(inProse && isIncomplete(error)))
        objections.push(`${words.join(" ")}: ${error.message}`);
    }
  }
  expect(objections).toEqual([]);
});

test("that check finds commands inside scripts, and objects to a wrong flag", async () => {
  const script = `id=$(evenkeel submit -- 'a; b') # evenkeel no\necho x | evenkeel logs "$id" \\\n  --folow > out`;
  const [first, second, ...rest] = invocations(script);
  expect([first, second, rest]).toEqual([["submit", "--", "a; b"], ["logs", "$id", "--folow"], []]);
  expect(await objectionTo(second)).toMatchObject({ code: "commander.unknownOption" });
});

test.for(PAGES)("every link from %s to a file leads to one", (page) => {
  const targets = [...proseOf(page).matchAll(/\]\((?!\w+:)([^)#]+)/g)].map(([, target]) => target);
  expect(targets.filter((target) => !existsSync(join(ROOT, dirname(page), target)))).toEqual([]);
});

describe("against a new farm", () => {
  const runnable = PAGES.filter((page) => blocksOf(page).some(({ marks }) => marks.includes("run")));

  test.for(runnable)("the examples in %s run, in order", async (page, { onTestFinished }) => {
    const farm = new Farm();
    onTestFinished(() => farm.stop());
    await farm.addMaster({ args: ["--default-team", "default"] });
    await farm.addAgent();
    const bin = tempDir("bin");
    const cwd = join(bin, "reader");
    mkdirSync(cwd);
    writeFileSync(join(bin, "evenkeel"), `#!/bin/sh\nexec '${process.execPath}' '${EVENKEEL}' "$@"\n`, { mode: 0o755 });
    const env = {
      PATH: `${bin}:${dirname(process.execPath)}:${process.env.PATH}`,
      EVENKEEL_URL: farm.url,
      EVENKEEL_TOKEN: ADMIN_TOKEN,
    };
    mkdirSync(join(bin, "node_modules"));
    symlinkSync(ROOT, join(bin, "node_modules/evenkeel"));
    for (const { at, language, marks, file, body } of blocksOf(page)) {
      if (file) writeFileSync(join(cwd, file), body);
      if (!marks.includes("run")) continue;
      const [program, ...args] =
        language === "js" ? ["node", "--input-type=module", "-e", body] : ["bash", "-eo", "pipefail", "-c", body];
      await expect(promisify(execFile)(program, args, { cwd, env }), at).resolves.toBeDefined();
    }
  });
});
