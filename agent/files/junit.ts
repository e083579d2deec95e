import { XMLParser, XMLValidator } from "fast-xml-parser";
import { z } from "zod";

export type TestCase =
  | { readonly result: "passed" | "skipped" }
  | { readonly result: "failed"; readonly suite: string; readonly name: string; readonly message: string };

interface Element {
  readonly tag: string;
  readonly attributes: Readonly<Record<string, string>>;
  readonly children: readonly unknown[];
}

const ATTRIBUTES = ":@";
const TEXT = "#text";
const CDATA = "#cdata";

const parser = new XMLParser({
  preserveOrder: true,
  ignoreAttributes: false,
  attributeNamePrefix: "@",
  removeNSPrefix: true,
  cdataPropName: CDATA,
  parseTagValue: false,
  trimValues: false,
  // Entities that a document defines for itself can expand without bound. `decodeEntities` does XML's own.
  processEntities: false,
  stopNodes: ["*.system-out", "*.system-err"],
});

/** The test cases of a JUnit XML file. They are counted, because tools disagree about what the stated totals mean. */
export function parseJunit(bytes: Buffer): TestCase[] {
  const xml = decodeText(bytes).trimStart();
  const verdict = XMLValidator.validate(xml);
  if (verdict !== true) throw new Error(`it is not XML: line ${verdict.err.line}: ${verdict.err.msg.slice(0, 200)}`);
  const roots = elements(z.array(z.unknown()).parse(parser.parse(xml)));
  if (!roots.some(({ tag }) => tag === "testsuites" || tag === "testsuite")) {
    throw new Error("it is not a JUnit report: it has no <testsuites> or <testsuite>");
  }
  return [...testCases(roots, "")];
}

function* testCases(siblings: readonly Element[], suite: string): Generator<TestCase> {
  for (const element of siblings) {
    if (element.tag === "testcase") yield testCase(element, suite);
    if (element.tag === "testsuites") yield* testCases(elements(element.children), suite);
    if (element.tag === "testsuite") yield* testCases(elements(element.children), attribute(element, "name") || suite);
  }
}

function testCase(element: Element, suite: string): TestCase {
  const children = elements(element.children);
  // Node's runner gives a failing test that is marked "todo" both a <skipped> and a <failure>.
  if (children.some(({ tag }) => tag === "skipped")) return { result: "skipped" };
  const failure = children.find(({ tag }) => tag === "failure" || tag === "error");
  if (!failure) return { result: ["disabled", "notrun"].includes(attribute(element, "status")) ? "skipped" : "passed" };
  const [summary, detail] = [attribute(failure, "message").trim(), textOf(failure.children, decodeEntities).trim()];
  const className = attribute(element, "classname");
  return {
    result: "failed",
    // Node's runner calls every class "test".
    suite: className && className !== "test" ? className : suite,
    name: attribute(element, "name"),
    message: detail.includes(summary) ? detail : `${summary}\n${detail}`.trim(),
  };
}

const isRecord = (value: unknown): value is Record<string, unknown> => typeof value === "object" && value !== null;
const Attributes = z.record(z.string(), z.string()).catch({});

function elements(nodes: readonly unknown[]): Element[] {
  return nodes
    .filter(isRecord)
    .flatMap((node) =>
      Object.entries(node).flatMap(([tag, children]) =>
        Array.isArray(children) ? [{ tag, children, attributes: Attributes.parse(node[ATTRIBUTES] ?? {}) }] : [],
      ),
    );
}

const attribute = (element: Element, name: string) => decodeEntities(element.attributes[`@${name}`] ?? "");

function textOf(nodes: readonly unknown[], decode: (text: string) => string): string {
  const pieces = nodes.filter(isRecord).map(({ [TEXT]: text, [CDATA]: literal }) => {
    if (typeof text === "string") return decode(text);
    return Array.isArray(literal) ? textOf(literal, (text) => text) : "";
  });
  return pieces.join("");
}

const ENTITIES: Record<string, string> = { lt: "<", gt: ">", amp: "&", quot: '"', apos: "'" };

function decodeEntities(text: string): string {
  return text.replace(/&(?:(lt|gt|amp|quot|apos)|#(\d{1,7}|x[0-9a-fA-F]{1,6}));/g, (whole, name, digits) => {
    const point = Number(`0${digits}`);
    return ENTITIES[name] ?? (point <= 0x10ffff ? String.fromCodePoint(point) : whole);
  });
}

/** By the byte-order mark, else by the declaration, else as UTF-8. */
function decodeText(bytes: Buffer): string {
  const head = bytes.toString("latin1", 0, 200);
  if (/^(\xff\xfe|<\0)/.test(head)) return new TextDecoder("utf-16le").decode(bytes);
  if (/^(\xfe\xff|\0<)/.test(head)) return new TextDecoder("utf-16be").decode(bytes);
  // A declaration of UTF-16 that can be read like this is wrong, which .NET's writers often make it.
  const declared = /^<\?xml[^>]*encoding=["'](?!utf)([\w-]+)/i.exec(head)?.[1];
  return new TextDecoder(declared).decode(bytes);
}
