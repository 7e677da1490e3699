/* The SharedArrayBuffers that users pass between threads. Each starts with a word that says what it is. */
import types = require('node:util/types');
import { show, typeError } from './errors';

/** A new layout takes a new number, so that two releases in one process refuse each other's buffers. */
export const enum Layout {
  Pipe = 0x756e_5001,
  Mutex = 0x756e_4d01,
  State = 0x756e_5302,
}

const PREFIX_BYTES = 64;

export function createSharedBuffer(layout: Layout, size: number): SharedArrayBuffer {
  const buffer = new SharedArrayBuffer(PREFIX_BYTES + size);
  new Int32Array(buffer, 0, 1)[0] = layout;
  return buffer;
}

/** The part that Rust works on. `origin` says where such a buffer comes from. */
export function memoryOf(buffer: SharedArrayBuffer, layout: Layout, origin: string): Uint8Array {
  const isLongEnough = types.isSharedArrayBuffer(buffer) && buffer.byteLength > PREFIX_BYTES;
  if (isLongEnough && new Int32Array(buffer, 0, 1)[0] === layout) return new Uint8Array(buffer, PREFIX_BYTES);
  throw typeError(`'buffer' should be the SharedArrayBuffer of ${origin}, got ${show(buffer)}.`);
}
