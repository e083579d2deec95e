import {
  type Alias,
  Composer,
  type CST,
  isAlias,
  isMap,
  isScalar,
  Lexer,
  type ParsedNode,
  Parser,
  type Scalar,
  type YAMLMap,
} from "yaml";
import type { z } from "zod";
import { type Checked, check, describeFieldError, type FieldFault, toFieldError } from "./field-errors.ts";
import { LIMITS } from "./limits.ts";
import { decodeText } from "./text-encoding.ts";
import { formatBytes } from "./units.ts";

/*
 * YAML and JSON as people save them. Every scalar is read as the text that was typed, and the schemas make numbers and
 * booleans of the fields that are such, so `1.10`, `no` and `007` cannot change on the way.
 */

export const DOCUMENT_LIMITS = {
  bytes: LIMITS.bodyBytes,
  depth: 32,
  /** Words, punctuation and runs of space. Parsing time follows these, not the bytes. */
  tokens: 100_000,
  /** These two are counted with every alias written out. */
  values: 100_000,
  characters: 4 * LIMITS.bodyBytes,
} as const;

/** Its message has one line for each fault: `build.yaml:4: resources.mem: ...`. */
export class DocumentError extends Error {
  override readonly name = "DocumentError";
}

export interface Document {
  readonly value: unknown;
  /** One line for a fault in `value`, with the file and line of the nearest field that is there. */
  describe(fault: FieldFault): string;
  /** The value of `checked`. Throws a `DocumentError` for its faults. */
  accept<T>(checked: Checked<T>): T;
}

/** Throws a `DocumentError` unless the bytes hold one well-formed document within the limits. */
export function readDocument(bytes: Uint8Array, fileName: string): Document {
  if (bytes.length > DOCUMENT_LIMITS.bytes) {
    throw new DocumentError(`${fileName}: is larger than ${formatBytes(DOCUMENT_LIMITS.bytes)}, which is the limit.`);
  }
  const decoded = decodeText(bytes);
  if (!decoded.ok) throw new DocumentError(`${fileName}:${decoded.line}: ${decoded.message}`);

  const at = (offset: number, fault: FieldFault) =>
    `${fileName}:${decoded.text.slice(0, offset).split("\n").length}: ${describeFieldError(toFieldError(fault))}`;
  const refuse: Refuse = (offset, message, keys = []) => new DocumentError(at(offset, { keys, message }));
  const root = new Expansion(refuse).read(parseSyntax(decoded.text, refuse), []);
  const describe = (fault: FieldFault) => at(locate(root, fault.keys).offset, fault);
  return {
    value: root.value,
    describe,
    accept(checked) {
      if (checked.ok) return checked.value;
      throw new DocumentError(checked.faults.map(describe).join("\n"));
    },
  };
}

/** Reads a file and checks it against a schema. */
export function parseDocument<Schema extends z.ZodType>(
  schema: Schema,
  bytes: Uint8Array,
  fileName: string,
): z.output<Schema> {
  const document = readDocument(bytes, fileName);
  return document.accept(check(schema, document.value));
}

type Keys = readonly PropertyKey[];
type Refuse = (offset: number, message: string, keys?: Keys) => DocumentError;

/** A value, and where it and its parts were written. */
interface Located {
  readonly value: unknown;
  readonly offset: number;
  readonly parts?: ReadonlyMap<PropertyKey, Located>;
}

function locate(from: Located, [key, ...rest]: Keys): Located {
  const part = key === undefined ? undefined : from.parts?.get(key);
  return part ? locate(part, rest) : from;
}

const TOO_DEEP = `is nested more than ${DOCUMENT_LIMITS.depth} levels deep, which is the limit.`;
const QUOTE_IT = "If it is text, put it in quotes.";

const SYNTAX_ADVICE: Partial<Record<string, string>> = {
  BLOCK_AS_IMPLICIT_KEY: 'has a second ": ". Put the value in quotes, or check the indentation of the next line.',
  MULTILINE_IMPLICIT_KEY: 'is not "name: value", with a plain space after the colon. A comment begins with "#".',
  BAD_SCALAR_START: `has a value that begins with a mark YAML reserves. ${QUOTE_IT}`,
  TAB_AS_INDENT: "is indented with a tab. YAML needs spaces.",
};

/** The parser is fed by hand so that it can be stopped at a limit, before the recursive part of the work. */
function* tokensOf(text: string, refuse: Refuse): Generator<CST.Token> {
  const parser = new Parser();
  let count = 0;
  for (const lexeme of new Lexer().lex(text)) {
    for (const token of parser.next(lexeme)) {
      if (token.type === "error") throw refuse(token.offset, `${token.message.slice(0, 200)}.`);
      yield token;
    }
    if (parser.stack.length > DOCUMENT_LIMITS.depth + 2) throw refuse(parser.offset, TOO_DEEP);
    if (++count > DOCUMENT_LIMITS.tokens) {
      throw refuse(parser.offset, `has more than ${DOCUMENT_LIMITS.tokens} words and marks, which is the limit.`);
    }
  }
  yield* parser.end();
}

/** The library would go on to build an `Error` for every fault in the text, which for a megabyte takes seconds. */
function composerThatStops(refuse: Refuse): Composer {
  let first: DocumentError | undefined;
  const onError = (at: number | number[] | { offset: number }, code: string, message: string, warning?: boolean) => {
    if (warning) return;
    const offset = typeof at === "number" ? at : Array.isArray(at) ? (at[0] ?? 0) : at.offset;
    first ??= refuse(offset, SYNTAX_ADVICE[code] ?? `${message.slice(0, 200)}.`);
    throw first;
  };
  // Its own search for repeated keys takes quadratic time.
  const composer = new Composer({ schema: "failsafe", uniqueKeys: false });
  Object.assign(composer, { onError });
  return composer;
}

function parseSyntax(text: string, refuse: Refuse): ParsedNode {
  let found: ParsedNode | undefined;
  for (const { contents, errors } of composerThatStops(refuse).compose(tokensOf(text, refuse), true, text.length)) {
    if (errors[0]) throw refuse(errors[0].pos[0], `${errors[0].message}.`);
    if (contents === null || (isScalar(contents) && contents.source === "")) continue;
    if (found) throw refuse(contents.range[0], 'begins a second document. Keep one in a file, with no "---" between.');
    found = contents;
  }
  if (!found) throw refuse(0, "is empty.");
  return found;
}

/** Under these, even `null` and nothing at all are text. */
const TEXT_MAPS = new Set<unknown>(["env", "constraints"]);
/** An entry of these that has no settings takes the defaults. */
const SECTIONS = new Set<unknown>(["roles", "teams", "labels", "apps"]);
/** These are left blank when their last entry is commented out. A blank `image` is more likely a failed substitution. */
const COLLECTIONS = new Set<unknown>([
  ...TEXT_MAPS,
  ...SECTIONS,
  ...["resources", "limit", "allow", "secrets", "caches", "artifacts", "reports", "services"],
]);

/** Top-level fields that are not ours: places to define anchors, as in Compose and GitLab files, and an editor's hint. */
export const TEMPLATE_KEY = /^(x-|\.|\$schema$)/;
const isTemplate = (topLevelKey: unknown) => TEMPLATE_KEY.test(String(topLevelKey));

/** Turns syntax into plain values, writing out aliases and merges against a budget. */
class Expansion {
  readonly #refuse: Refuse;
  readonly #anchors = new Map<string, ParsedNode>();
  readonly #seen = new Set<ParsedNode>();
  readonly #targets = new Map<ParsedNode, ParsedNode>();
  #values = 0;
  #characters = 0;

  constructor(refuse: Refuse) {
    this.#refuse = refuse;
  }

  read(written: ParsedNode, keys: Keys, depth = 0): Located {
    const offset = written.range[0];
    const node = this.#resolve(written, keys);
    if (depth > DOCUMENT_LIMITS.depth) throw this.#refuse(offset, TOO_DEEP);
    this.#characters += isScalar(node) ? node.source.length : 0;
    if (++this.#values > DOCUMENT_LIMITS.values || this.#characters > DOCUMENT_LIMITS.characters) {
      throw this.#refuse(offset, "grows past the limit when its aliases are written out.");
    }
    if (isScalar(node)) return { value: scalarValue(node, keys), offset };
    if (isMap(node)) {
      const parts = this.#fields(node, keys, depth + 1);
      return { value: Object.fromEntries([...parts].map(([key, part]) => [key, part.value])), offset, parts };
    }
    const items = node.items.map((item, i) => this.read(item, [...keys, i], depth + 1));
    return { value: items.map((item) => item.value), offset, parts: new Map(items.entries()) };
  }

  /** An alias means the latest anchor before it, so each is settled when it is first met, in the order of the file. */
  #resolve(node: ParsedNode, keys: Keys): Exclude<ParsedNode, Alias.Parsed> {
    if (isAlias(node)) {
      const target = this.#targets.get(node) ?? this.#anchors.get(node.source);
      const name = node.source.slice(0, 80);
      if (!target) throw this.#refuse(node.range[0], `*${name} refers to no anchor above it. ${QUOTE_IT}`, keys);
      this.#targets.set(node, target);
      return this.#resolve(target, keys);
    }
    if (node.tag !== undefined && !/^tag:yaml\.org,2002:(str|int|float|bool|map|seq)$/.test(node.tag)) {
      throw this.#refuse(node.range[0], `begins with "!", which YAML reads as a tag. ${QUOTE_IT}`, keys);
    }
    if (node.anchor !== undefined && !this.#seen.has(node)) {
      this.#seen.add(node);
      this.#anchors.set(node.anchor, node);
    }
    return node;
  }

  #fields(node: YAMLMap.Parsed, keys: Keys, depth: number): Map<PropertyKey, Located> {
    const own = new Map<PropertyKey, Located>();
    const merged = new Map<PropertyKey, Located>();
    for (const pair of node.items) {
      const offset = pair.key.range[0];
      const key = this.#key(pair.key, keys);
      const path = [...keys, key];
      if (pair.value === null) {
        throw this.#refuse(offset, 'has no value. Put a space after ":", and quotes around text with a comma.', path);
      }
      if (key === "<<") {
        for (const [name, part] of this.#merge(pair.value, keys, depth)) if (!merged.has(name)) merged.set(name, part);
      } else if (own.has(key)) {
        throw this.#refuse(offset, "is given twice. Remove one of them.", path);
      } else {
        own.set(key, { ...this.read(pair.value, path, depth), offset });
      }
    }
    const fields = new Map([...merged, ...own]);
    for (const [key, part] of fields) {
      if (keys.length === 0 && isTemplate(key)) fields.delete(key);
      else if (part.value !== null || isTemplate(keys[0])) continue;
      else if (keys.length === 1 && SECTIONS.has(keys[0])) fields.set(key, { ...part, value: {} });
      else if (COLLECTIONS.has(key)) fields.delete(key);
      else throw this.#refuse(part.offset, "has no value. Give it one, or remove it.", [...keys, key]);
    }
    return fields;
  }

  #key(written: ParsedNode, keys: Keys): string {
    const node = this.#resolve(written, keys);
    const refuse = (message: string) => this.#refuse(written.range[0], message, keys);
    if (!isScalar(node)) throw refuse(`has a list or a map where a name should be. ${QUOTE_IT}`);
    if (node.source === "__proto__") throw refuse("__proto__ is a reserved word.");
    if (/^[^\S ]|^\u200b/.test(node.source)) throw refuse("is indented with a special space. YAML needs plain spaces.");
    this.#characters += node.source.length;
    return node.source;
  }

  /** The fields that `<<: *a` or `<<: [*a, *b]` brings in; the first to name one wins. */
  *#merge(written: ParsedNode, keys: Keys, depth: number): Generator<[PropertyKey, Located]> {
    const node = this.#resolve(written, keys);
    for (const source of isScalar(node) || isMap(node) ? [node] : node.items) {
      const { value, parts } = this.read(source, keys, depth);
      if (!parts || Array.isArray(value)) throw this.#refuse(written.range[0], "<< can merge only maps.", keys);
      yield* parts;
    }
  }
}

function scalarValue({ source, type }: Scalar.Parsed, keys: Keys): string | null {
  const isBlank = type === "PLAIN" && /^(|~|null|Null|NULL)$/.test(source);
  const parent = keys.at(typeof keys.at(-1) === "number" ? -3 : -2);
  return isBlank && !TEXT_MAPS.has(parent) ? null : source;
}
