/** Log bytes on the agent link: one byte of id length, the task id, the offset as a big-endian uint64, then the bytes. */
export interface LogFrame {
  readonly task: string;
  readonly offset: number;
  readonly bytes: Uint8Array;
}

export const LOG_FRAME_BYTES = 256 * 1024;

/** The most log bytes that an agent has unacknowledged on its link, over all tasks. It bounds the master's memory. */
export const LOG_WINDOW_BYTES = 4 * 1024 * 1024;

export function encodeLogFrame({ task, offset, bytes }: LogFrame): Uint8Array {
  const frame = new Uint8Array(1 + task.length + 8 + bytes.length);
  frame[0] = task.length;
  for (let i = 0; i < task.length; i++) frame[1 + i] = task.charCodeAt(i);
  new DataView(frame.buffer).setBigUint64(1 + task.length, BigInt(offset));
  frame.set(bytes, 1 + task.length + 8);
  return frame;
}

export function decodeLogFrame(frame: Uint8Array): LogFrame | undefined {
  const idEnd = 1 + (frame[0] ?? 0);
  if (idEnd === 1 || frame.length < idEnd + 8 || frame.length > idEnd + 8 + LOG_FRAME_BYTES) return undefined;
  const offset = Number(new DataView(frame.buffer, frame.byteOffset).getBigUint64(idEnd));
  if (!Number.isSafeInteger(offset)) return undefined;
  return { task: String.fromCharCode(...frame.subarray(1, idEnd)), offset, bytes: frame.subarray(idEnd + 8) };
}
