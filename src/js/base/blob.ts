/*
 * Reads a Blob on this thread. Node keeps a Blob's parts behind an internal handle, whose reader
 * answers at once for a part in memory, and through the event loop for a part in a file.
 */
import { internal, isNode } from './internals';

interface Handle {
  getReader(): { pull(callback: (status: number, chunk?: ArrayBuffer) => void): void };
}

/** How to read a Blob that our `openAsBlob` made. Registered, so that every copy of this package can. */
export const READ_FILE = Symbol.for('unawait.readFile');

/** Node's own classes. The globals may be those of jsdom. */
export function blobClasses(): { Blob: typeof Blob; File: typeof File } {
  return require('node:buffer');
}

export function isBlob(value: unknown): value is Blob {
  return value instanceof blobClasses().Blob && (!isNode || hasBrand(value));
}

export function isFile(blob: Blob): blob is File {
  // Node 20's FormData makes files of a class of its own.
  return blob[Symbol.toStringTag as never] === 'File';
}

function hasBrand(blob: Blob): boolean {
  try {
    return sizeOf(blob) >= 0;
  } catch {
    return false;
  }
}

/** Not `blob.size`, which a subclass may override. */
export function sizeOf(blob: Blob): number {
  return Reflect.get(blobClasses().Blob.prototype, 'size', blob);
}

/** `undefined` if a part did not come at once. */
function pullAll(handle: Handle, size: number): ArrayBuffer | undefined {
  const reader = handle.getReader();
  let whole: Uint8Array<ArrayBuffer> | undefined;
  let status = 1;
  let chunk: ArrayBuffer | undefined;
  const take = (pulledStatus: number, pulled?: ArrayBuffer): void => {
    status = pulledStatus;
    chunk = pulled;
  };
  for (let filled = 0; filled < size;) {
    // A positive status means that more follows.
    if (status <= 0) return undefined;
    take(-1);
    reader.pull(take);
    if (chunk === undefined) continue;
    if (chunk.byteLength === size) return chunk;
    (whole ??= new Uint8Array(size)).set(new Uint8Array(chunk), filled);
    filled += chunk.byteLength;
    // Frees the part now, where the runtime can. The collector would let them pile up to the size of the whole.
    (chunk as Partial<ArrayBuffer>).transfer?.(0);
  }
  return whole?.buffer ?? new ArrayBuffer(0);
}

let canPull: boolean | undefined;

/** None of this is public API, so it is used only if it reads a sample correctly. */
function pullWorks(): boolean {
  try {
    const sample = new (blobClasses().Blob)(['ab', 'cd']).slice(1);
    return Buffer.from(pullAll(internal<Handle>(sample, 'kHandle')!, 3)!).toString() === 'bcd';
  } catch {
    return false;
  }
}

/** A copy of the bytes, or `undefined` if this runtime cannot read Blobs synchronously. */
export function readBlobHere(blob: Blob): ArrayBuffer | undefined {
  if (READ_FILE in blob) return (blob[READ_FILE] as () => ArrayBuffer)();
  if (!(canPull ??= pullWorks())) return undefined;
  const bytes = internal(blob, 'kNotCloneable') ? undefined : pullAll(internal<Handle>(blob, 'kHandle')!, sizeOf(blob));
  if (bytes !== undefined) return bytes;
  throw new DOMException(
    'This Blob is backed by a file, which only the event loop can read. Open the file with openAsBlob ' +
      "from 'unawait' in place of fs.openAsBlob, and read that Blob or its slices, not a Blob that contains them.",
    'NotReadableError',
  );
}
