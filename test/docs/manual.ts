import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";

export const ROOT = join(import.meta.dirname, "../..");

export const readPage = (page: string) => readFileSync(join(ROOT, page), "utf8");

export const PAGES = ["README.md", ...readdirSync(join(ROOT, "docs")).map((name) => `docs/${name}`)].filter(
  (page) => page.endsWith(".md") && existsSync(join(ROOT, page)),
);

const FENCE = /^( *)```(\w*)(.*)\n([\s\S]*?)^\1```$/gm;

/**
 * The fenced blocks of a page. Words after the language, which readers do not see, say how a block is tested:
 * `run` runs it against a farm, `file=NAME` first saves it for those that run, and `other` marks another tool's file.
 * The quick start's blocks are marked `session`, and run in one shell.
 */
export function blocksOf(page: string) {
  const text = readPage(page);
  return [...text.matchAll(FENCE)].map(({ index, 1: indent, 2: language, 3: marks, 4: body }) => ({
    at: `${page}:${text.slice(0, index).split("\n").length}`,
    language,
    marks: marks.trim().split(/\s+/),
    file: /file=(\S+)/.exec(marks)?.[1],
    body: body.replace(new RegExp(`^${indent}`, "gm"), ""),
  }));
}

export const proseOf = (page: string) => readPage(page).replace(FENCE, "");
