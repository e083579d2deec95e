import { operationsOf } from "../support/openapi.ts";

const BOUNDS = { maximum: 1, maxLength: 1, maxItems: 1, minimum: -1, minLength: -1, minItems: -1 };
const alternativesOf = (schema) => schema.anyOf ?? schema.oneOf ?? [schema];

/** A request may become looser, and a response may gain fields and enum values. */
function* schemaBreaks(old, now, at: string, direction: "request" | "response") {
  if (!now) return yield `${at} is gone`;
  if (alternativesOf(old).length + alternativesOf(now).length > 2) {
    const holds = (a, b) => schemaBreaks(a, b, at, direction).next().done;
    const kept =
      direction === "request"
        ? alternativesOf(old).every((a) => alternativesOf(now).some((b) => holds(a, b)))
        : alternativesOf(now).every((b) => alternativesOf(old).some((a) => holds(a, b)));
    return kept ? undefined : yield `${at} has other alternatives`;
  }
  if (String(old.type) !== String(now.type)) return yield `${at} has another type`;
  const [more, fewer] = direction === "request" ? [now, old] : [old, now];
  for (const name of more.required ?? []) {
    if (!fewer.required?.includes(name)) yield `${at}.${name} has changed in whether it is required`;
  }
  if (direction === "request") {
    if (now.enum && !old.enum?.every((value) => now.enum.includes(value))) yield `${at} accepts fewer values`;
    for (const [bound, sign] of Object.entries(BOUNDS)) {
      if (sign * now[bound] < sign * (old[bound] ?? sign * Infinity)) yield `${at} has a tighter ${bound}`;
    }
  }
  for (const [name, field] of Object.entries(old.properties ?? {})) {
    yield* schemaBreaks(field, now.properties?.[name], `${at}.${name}`, direction);
  }
  for (const part of ["items", "additionalProperties"]) {
    if (old[part] && typeof old[part] === "object") yield* schemaBreaks(old[part], now[part], `${at}[]`, direction);
  }
}

function* contentBreaks(old, now, at, direction) {
  for (const [type, { schema }] of Object.entries(old?.content ?? {})) {
    yield* schemaBreaks(schema ?? {}, now?.content?.[type]?.schema, at, direction);
  }
}

const parametersOf = ({ parameters = [] }) => ({
  properties: Object.fromEntries(parameters.map(({ name, schema }) => [name, schema])),
  required: parameters.filter(({ required }) => required).map(({ name }) => name),
});

/** Every way in which a program written against the `old` OpenAPI document would fail against `now`. */
export function* openApiBreaks(old, now) {
  const operations = new Map(
    operationsOf(now).map((operation) => [`${operation.method} ${operation.path}`, operation]),
  );
  for (const before of operationsOf(old)) {
    const route = `${before.method} ${before.path}`;
    const after = operations.get(route);
    if (!after) {
      yield `${route} is gone`;
      continue;
    }
    yield* schemaBreaks(parametersOf(before), parametersOf(after), `${route} parameters`, "request");
    yield* contentBreaks(before.requestBody, after.requestBody, `${route} body`, "request");
    for (const [status, response] of Object.entries(before.responses)) {
      if (!after.responses[status]) yield `${route} no longer answers ${status}`;
      else yield* contentBreaks(response, after.responses[status], `${route} ${status}`, "response");
    }
  }
}
