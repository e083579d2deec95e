import type { FieldError } from "../../../protocol/field-errors.ts";

/** What has been typed, by the path of the spec's field. Numbers stay text: the master reads them, and words the errors. */
export type Draft = Readonly<Record<string, string>>;

/** How many rows each list has in the form. */
export interface Rows {
  readonly steps: number;
  readonly services: number;
}

const TEXT_FIELDS = [
  "team",
  "label",
  "name",
  "image",
  "pull",
  "docker",
  "timeout",
  "retries",
  "priority",
  "preemptible",
];

export function withoutRow(draft: Draft, list: keyof Rows, removed: number): Draft {
  const entries = Object.entries(draft).flatMap(([path, value]) => {
    const [, name, index, field] = /^(\w+)\[(\d+)\](.*)$/.exec(path) ?? [];
    if (name !== list || Number(index) < removed) return [[path, value]];
    return Number(index) === removed ? [] : [[`${list}[${Number(index) - 1}]${field}`, value]];
  });
  return Object.fromEntries(entries);
}

const unlessEmpty = <Value extends object>(value: Value) =>
  Object.values(value).some((part) => part !== undefined) ? value : undefined;

/** What is left blank is left out, so that the label or the default applies. */
export function requestOf(draft: Draft, rows: Rows): { body: object; errors: FieldError[] } {
  const errors: FieldError[] = [];
  const text = (path: string) => draft[path]?.trim() || undefined;
  const lines = (path: string) =>
    (draft[path] ?? "")
      .split("\n")
      .map((line) => line.trim())
      .filter(Boolean);
  const pairs = (path: string) =>
    lines(path).flatMap((line): [string, string][] => {
      const at = line.indexOf("=");
      if (at > 0) return [[line.slice(0, at).trim(), line.slice(at + 1).trim()]];
      errors.push({ path, message: `${JSON.stringify(line)} has no value. Write one name=value on each line.` });
      return [];
    });
  const map = (path: string) => unlessEmpty(Object.fromEntries(pairs(path)));
  const each = <Item>(list: keyof Rows, item: (path: string) => Item) =>
    Array.from({ length: rows[list] }, (_, index) => item(`${list}[${index}]`));

  const steps = each("steps", (path) => ({ name: text(`${path}.name`), run: text(`${path}.run`) }));
  const constraints = pairs("constraints").map(([name, values]) => [
    name,
    values.includes(",") ? values.split(/\s*,\s*/) : values,
  ]);
  const body = {
    ...Object.fromEntries(TEXT_FIELDS.map((field) => [field, text(field)])),
    ...(steps.length === 1 ? { run: steps[0]?.run } : { steps }),
    resources: unlessEmpty({ cpus: text("resources.cpus"), mem: text("resources.mem"), ...map("resources") }),
    constraints: unlessEmpty(Object.fromEntries(constraints)),
    env: map("env"),
    source: unlessEmpty(
      Object.fromEntries(
        ["git", "ref", "credentials", "depth", "submodules"].map((field) => [field, text(`source.${field}`)]),
      ),
    ),
    secrets: unlessEmpty(lines("secrets")),
    caches: unlessEmpty(pairs("caches").map(([key, path]) => ({ key, path }))),
    artifacts: unlessEmpty(lines("artifacts")),
    reports: unlessEmpty(lines("reports")),
    services: unlessEmpty(
      each("services", (path) => ({
        ...Object.fromEntries(["name", "image", "run", "ready"].map((field) => [field, text(`${path}.${field}`)])),
        env: map(`${path}.env`),
      })),
    ),
  };
  return { body, errors };
}
