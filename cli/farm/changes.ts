import { isDeepStrictEqual } from "node:util";

export interface FieldChange {
  readonly field: string;
  /** `null` where the field is not set. */
  readonly from: unknown;
  readonly to: unknown;
}

export interface Change {
  readonly kind: string;
  readonly name: string;
  readonly action: "create" | "update" | "delete";
  readonly fields: readonly FieldChange[];
}

function fieldChanges(before: object, after: object): FieldChange[] {
  const [from, to] = [new Map(Object.entries(before)), new Map(Object.entries(after))];
  return [...new Set([...to.keys(), ...from.keys()])]
    .map((field) => ({ field, from: from.get(field) ?? null, to: to.get(field) ?? null }))
    .filter((change) => !isDeepStrictEqual(change.from, change.to));
}

/** What would turn the settings that a farm has into those that a file declares. */
export function changesBetween(
  kind: string,
  current: ReadonlyMap<string, object>,
  declared: ReadonlyMap<string, object>,
): Change[] {
  const changes: Change[] = [];
  for (const [name, settings] of declared) {
    const before = current.get(name);
    const fields = fieldChanges(before ?? {}, settings);
    if (!before || fields.length > 0) changes.push({ kind, name, action: before ? "update" : "create", fields });
  }
  for (const name of current.keys())
    if (!declared.has(name)) changes.push({ kind, name, action: "delete", fields: [] });
  return changes;
}

const MARKS = { create: "+", update: "~", delete: "-" } as const;

const shown = (value: unknown) => (value === null ? "none" : JSON.stringify(value));

export function describeChange({ kind, name, action, fields }: Change): string {
  const lines = fields.map(
    ({ field, from, to }) => `    ${field}: ${action === "update" ? `${shown(from)} -> ` : ""}${shown(to)}`,
  );
  return [`${MARKS[action]} ${kind} ${name}`, ...lines].join("\n");
}
