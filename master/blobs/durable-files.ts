import { type FileHandle, mkdir, open } from "node:fs/promises";
import { dirname, resolve } from "node:path";
import { hasCode } from "../../protocol/errors.ts";

export async function unlessMissing<T>(operation: Promise<T>): Promise<T | undefined> {
  try {
    return await operation;
  } catch (error) {
    if (hasCode(error, "ENOENT")) return undefined;
    throw error;
  }
}

/** Calls `use`, and closes the file whatever happens. */
export async function closing<File extends Pick<FileHandle, "close">, T>(
  file: File,
  use: (file: File) => Promise<T>,
): Promise<T> {
  try {
    return await use(file);
  } finally {
    await file.close();
  }
}

/** Shorter than `length` only at the end of the file. */
export async function readAt(file: FileHandle, position: number, length: number): Promise<Buffer> {
  const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(length), 0, length, position);
  return buffer.subarray(0, bytesRead);
}

/** Unlike a read stream, this never reads ahead, so the file can be closed whenever its reader has had enough. */
export async function* chunksOf(file: FileHandle): AsyncGenerator<Buffer> {
  for (let position = 0; ; ) {
    const chunk = await readAt(file, position, 256 * 1024);
    if (chunk.length === 0) return;
    yield chunk;
    position += chunk.length;
  }
}

interface Writable {
  write(bytes: Uint8Array, offset: number, length: number, position: number): Promise<{ bytesWritten: number }>;
}

/** A disk that is filling up takes a part of one write before it refuses the next. */
export async function writeAt(file: Writable, position: number, bytes: Uint8Array): Promise<void> {
  for (let done = 0; done < bytes.length; ) {
    done += (await file.write(bytes, done, bytes.length - done, position + done)).bytesWritten;
  }
}

export const syncFile = async (path: string): Promise<void> => closing(await open(path), (file) => file.sync());

const syncs = new Map<string, { readonly running: Promise<void>; next?: Promise<void> }>();

/** Makes the names in a directory durable. All who ask while one sync is running share the next. */
export function syncDirectory(directory: string): Promise<void> {
  const sync = syncs.get(directory);
  if (sync) {
    const again = () => syncDirectory(directory);
    sync.next ??= sync.running.then(again, again);
    return sync.next;
  }
  const running = syncFile(directory).finally(() => syncs.delete(directory));
  syncs.set(directory, { running });
  return running;
}

/** Runs `create`, which makes `path`, and makes the directories above it only if that fails for want of them. */
export async function withParents<T>(path: string, create: () => Promise<T>): Promise<T> {
  try {
    return await create();
  } catch (error) {
    if (!hasCode(error, "ENOENT")) throw error;
  }
  const parent = resolve(dirname(path));
  const topmost = (await mkdir(parent, { recursive: true, mode: 0o750 })) ?? parent;
  for (let made = parent; made.length >= topmost.length; made = dirname(made)) await syncDirectory(dirname(made));
  return create();
}
