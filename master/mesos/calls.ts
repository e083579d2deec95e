/** The calls of Mesos' scheduler.proto, with the fields that are used here. Others are ignored, as Mesos does. */
import { z } from "zod";
import { check, toFieldError } from "../../protocol/field-errors.ts";
import { list, text } from "../../protocol/fields.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { Problem } from "../../protocol/problems.ts";

const MOST_ITEMS = 10_000;
const LONGEST_SECONDS = 365 * 24 * 3600;
const DEFAULT_REFUSE_SECONDS = 5;

/** Protobuf's JSON form writes 64-bit numbers as text, and allows it of any. */
export const Numeric = z
  .union([z.number(), z.string().trim().min(1).max(64)], "must be a number.")
  .transform(Number)
  .pipe(z.number("must be a number."));

export const Id = z.object({ value: text(255).min(1, "is empty.") }).transform(({ value }) => value);

/** Mesos' rule, which keeps an id safe as a file name. */
export const SafeId = Id.refine(
  (id) => !/[/\\\p{Cc}\p{Cs}]/u.test(id) && id !== "." && id !== "..",
  "must not be . or .., nor contain a slash or a control character.",
);

const toMs = (seconds: number) => Math.round(Math.min(seconds, LONGEST_SECONDS) * 1000);

const Roles = list(text(255), 64).default([]);

const FrameworkInfo = z.object({
  name: text(1024),
  // A client that has no id yet may send an empty one.
  id: z.union([z.object({ value: z.literal("").optional() }).transform(() => undefined), SafeId]).optional(),
  failover_timeout: Numeric.pipe(z.number().min(0, "is negative.")).default(0).transform(toMs),
  role: text(255).default("*"),
  roles: Roles,
  capabilities: list(z.object({ type: z.unknown().optional() }), 64)
    .default([])
    .transform((capabilities) => capabilities.map(({ type }) => type)),
});
export type FrameworkInfo = z.output<typeof FrameworkInfo>;

const Introduction = z.object({ framework_info: FrameworkInfo, suppressed_roles: Roles });
export type Introduction = z.output<typeof Introduction>;

/** As milliseconds. Mesos takes a negative time for the default. */
const Filters = z
  .object({ refuse_seconds: Numeric.default(DEFAULT_REFUSE_SECONDS) })
  .prefault({})
  .transform(({ refuse_seconds }) => toMs(refuse_seconds < 0 ? DEFAULT_REFUSE_SECONDS : refuse_seconds));

const Reference = z
  .object({ task_id: Id, agent_id: z.object({ value: text(255).optional() }).optional() })
  .transform(({ task_id, agent_id }) => ({ clientId: task_id, agent: agent_id?.value || undefined }));

/** Only enough to answer it with. A fault in the rest fails the task rather than the call: see task-info.ts. */
const Launch = z.looseObject({ task_id: z.object({ value: text(1024) }) });
export type Launch = z.output<typeof Launch>;

const Launches = list(Launch, MOST_ITEMS).default([]);

const Operation = z.object({
  type: text(64),
  launch: z.object({ task_infos: Launches }).optional(),
  launch_group: z.object({ task_group: z.object({ tasks: Launches }) }).optional(),
});
export type Operation = z.output<typeof Operation>;

const Answer = z.object({ offer_ids: list(Id, MOST_ITEMS).default([]), filters: Filters });

const Uuid = z
  .instanceof(Uint8Array)
  .or(z.string().transform((base64) => Buffer.from(base64, "base64")))
  .refine((bytes) => bytes.length === 16, "is not 16 bytes.");

const call = <Type extends string, Shape extends z.ZodRawShape>(type: Type, shape: Shape) =>
  z.object({ type: z.literal(type), framework_id: Id, ...shape });

const CALLS = [
  z.object({ type: z.literal("SUBSCRIBE"), framework_id: FrameworkInfo.shape.id, subscribe: Introduction }),
  call("UPDATE_FRAMEWORK", { update_framework: Introduction }),
  call("TEARDOWN", {}),
  call("ACCEPT", { accept: Answer.extend({ operations: list(Operation, MOST_ITEMS).default([]) }) }),
  call("DECLINE", { decline: Answer }),
  call("REVIVE", { revive: z.object({ roles: Roles }).prefault({}) }),
  call("SUPPRESS", { suppress: z.object({ roles: Roles }).prefault({}) }),
  call("KILL", { kill: Reference }),
  call("ACKNOWLEDGE", { acknowledge: z.object({ task_id: Id, uuid: Uuid }) }),
  call("RECONCILE", { reconcile: z.object({ tasks: list(Reference, MOST_ITEMS).default([]) }) }),
  call("REQUEST", {}),
] as const;

const Call = z.discriminatedUnion("type", CALLS);
export type Call = z.output<typeof Call>;

const TYPES: readonly string[] = CALLS.map(({ shape }) => shape.type.value);

function parse<Schema extends z.ZodType>(schema: Schema, message: unknown): z.output<Schema> {
  const checked = check(schema, message);
  if (checked.ok) return checked.value;
  throw Problem.inFields(checked.faults.map(toFieldError));
}

/** `message` is what an encoding has decoded. */
export function parseCall(message: unknown): Call {
  const { type } = parse(z.object({ type: text(64) }), message);
  if (TYPES.includes(type)) return parse(Call, message);
  throw new Problem("not_implemented", `The call ${type} is not supported. These are: ${TYPES.join(", ")}.`);
}

/** Mesos takes any text as a name. The farm's lists and terminals take one short line. */
export const toTitle = (name: string): string => name.slice(0, LIMITS.titleLength).replace(/[\p{Cc}\p{Cs}]/gu, " ");
