import { promisify } from "node:util";
import zlib, { gunzip, gzip, gzipSync } from "node:zlib";

/*
 * A log file is a series of gzip members. Each says, in an extra field that other readers skip (RFC 1952, 2.3.1.1),
 * which bytes of the log it holds and how long it is, so a reader can step over it without inflating it.
 */

/** The most of a log that one member holds, and so the most that is inflated for nothing at either end of a range. */
export const MEMBER_BYTES = 256 * 1024;

const FORMAT_VERSION = 1;
/** Magic, deflate, FEXTRA, no time, Unix; then 25 bytes of extra field, all of it subfield "EK". */
const PREAMBLE = Buffer.from([0x1f, 0x8b, 8, 4, 0, 0, 0, 0, 0, 3, 25, 0, 0x45, 0x4b, 21, 0]);
const AT = { version: 16, offset: 17, time: 23, length: 29, storedLength: 33 };
const HEADER_BYTES = 37;
const PLAIN_HEADER_BYTES = 10;

/** Below zlib's default: the master's CPU is scarcer than its disk. */
const LEVEL = 4;
/** Below this, the trip to the thread pool costs more than the compression. */
const INLINE_BYTES = 4096;
/** A line or two, as most pieces of a live log are, hardly shrinks, and setting zlib up costs more than storing it. */
const STORED_BYTES = 160;

/** A boundary between members. */
export interface Place {
  /** In the log. */
  readonly offset: number;
  /** In the file. */
  readonly position: number;
}

export const START: Place = { offset: 0, position: 0 };

export interface Member {
  readonly start: Place;
  readonly end: Place;
  /** When the master received it, in milliseconds since 1970. */
  readonly time: number;
}

const compress = promisify(gzip);
const decompress = promisify(gunzip);

/** One stored block (RFC 1951, 3.2.4), and gzip's trailer. */
function storedBody(bytes: Uint8Array): Buffer {
  const body = Buffer.allocUnsafe(5 + bytes.length + 8);
  body.writeUInt8(1, 0);
  body.writeUInt16LE(bytes.length, 1);
  body.writeUInt16LE(bytes.length ^ 0xffff, 3);
  body.set(bytes, 5);
  body.writeUInt32LE(zlib.crc32(bytes), 5 + bytes.length);
  body.writeUInt32LE(bytes.length, 9 + bytes.length);
  return body;
}

/** All of a member that follows its header. */
async function packBody(bytes: Uint8Array): Promise<Buffer> {
  // Node has had crc32 since 20.15.
  if (bytes.length <= STORED_BYTES && "crc32" in zlib) return storedBody(bytes);
  const plain =
    bytes.length <= INLINE_BYTES
      ? gzipSync(bytes, { level: LEVEL, windowBits: 12, memLevel: 4, chunkSize: 1024 })
      : await compress(bytes, { level: LEVEL, chunkSize: 64 * 1024 });
  return plain.subarray(PLAIN_HEADER_BYTES);
}

export async function packMember(bytes: Uint8Array, offset: number, time: number): Promise<Buffer> {
  const body = await packBody(bytes);
  const member = Buffer.allocUnsafe(HEADER_BYTES + body.length);
  member.set(PREAMBLE);
  member.set(body, HEADER_BYTES);
  member.writeUInt8(FORMAT_VERSION, AT.version);
  member.writeUIntLE(offset, AT.offset, 6);
  member.writeUIntLE(time, AT.time, 6);
  member.writeUInt32LE(bytes.length, AT.length);
  member.writeUInt32LE(member.length, AT.storedLength);
  return member;
}

/** Inflates one or more whole members, and checks their CRCs. */
export const unpackMembers = (stored: Buffer): Promise<Buffer> => decompress(stored, { chunkSize: 64 * 1024 });

/** The member that begins at `start`, where `stored` was read from, unless its header is cut short or is not one. */
export function parseMember(stored: Buffer, start: Place): Member | undefined {
  if (stored.length < HEADER_BYTES || PREAMBLE.compare(stored, 0, PREAMBLE.length) !== 0) return undefined;
  const version = stored.readUInt8(AT.version);
  if (version > FORMAT_VERSION) throw new Error(`The log has format ${version}, which needs a newer evenkeel.`);
  const length = stored.readUInt32LE(AT.length);
  const storedLength = stored.readUInt32LE(AT.storedLength);
  if (stored.readUIntLE(AT.offset, 6) !== start.offset) return undefined;
  if (length > MEMBER_BYTES || storedLength <= HEADER_BYTES || storedLength > 2 * MEMBER_BYTES) return undefined;
  const end = { offset: start.offset + length, position: start.position + storedLength };
  return { start, end, time: stored.readUIntLE(AT.time, 6) };
}
