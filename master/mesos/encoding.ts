import { Problem } from "../../protocol/problems.ts";
import { decodeText } from "../../protocol/text-encoding.ts";

/**
 * A way to write Mesos' messages. On this side of it a message is a plain object with the .proto's field names, enums
 * by name, bytes as `Uint8Array`, and nothing for a field that is not set.
 */
export interface Encoding {
  readonly mediaType: string;
  decode(bytes: Buffer): unknown;
  encode(message: object): Buffer;
}

const escapeUnit = (unit: string) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`;

const json: Encoding = {
  mediaType: "application/json",

  decode(bytes) {
    const decoded = decodeText(bytes);
    if (!decoded.ok) throw new Problem("malformed_body", `body:${decoded.line}: ${decoded.message}`);
    try {
      return JSON.parse(decoded.text, (_key, value) => value ?? undefined);
    } catch {
      // The parser's own words may quote the body, which may hold a secret.
      throw new Problem("malformed_body", "The body is not JSON, or is nested too deeply.");
    }
  },

  /** In ASCII, because some clients count a record's length in characters. */
  encode(message) {
    const text = JSON.stringify(message, (_key, value) =>
      value instanceof Uint8Array ? Buffer.from(value).toString("base64") : value,
    );
    return Buffer.from(text.replace(/[\u0080-\uffff]/g, escapeUnit));
  },
};

const ENCODINGS: readonly Encoding[] = [json];
const SUPPORTED = ENCODINGS.map(({ mediaType }) => mediaType).join(" or ");

const bare = (mediaType: string) => mediaType.replace(/;.*/s, "").trim().toLowerCase();

export function encodingOf(contentType: string | undefined): Encoding {
  if (!contentType) throw new Problem("invalid_request", `Send the header Content-Type: ${SUPPORTED}.`);
  const encoding = ENCODINGS.find(({ mediaType }) => mediaType === bare(contentType));
  if (encoding) return encoding;
  throw new Problem("unsupported_media_type", `Send Content-Type: ${SUPPORTED}. Protobuf is not supported.`);
}

export function encodingFor(accept: string | undefined): Encoding {
  const ranges = (accept || "*/*").split(",").filter((range) => !/;\s*q=0(\.0*)?\s*$/i.test(range));
  const accepted = new Set(ranges.map(bare));
  const encoding = ENCODINGS.find(({ mediaType }) =>
    [mediaType, "application/*", "*/*"].some((type) => accepted.has(type)),
  );
  if (encoding) return encoding;
  throw new Problem("not_acceptable", `Events can be sent only as ${SUPPORTED}, which the Accept header rules out.`);
}

/** RecordIO: the length in bytes, a newline, and the message. */
export function toRecord(encoding: Encoding, message: object): Buffer {
  const payload = encoding.encode(message);
  return Buffer.concat([Buffer.from(`${payload.length}\n`), payload]);
}
