import types = require('node:util/types');
import { show, typeError } from './errors';

export type BytesLike = ArrayBufferView | ArrayBufferLike;

/** A view on the same memory. */
export function toBytes(value: BytesLike, name: string): Uint8Array {
  if (value instanceof Uint8Array) return value;
  if (ArrayBuffer.isView(value)) return new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
  if (types.isAnyArrayBuffer(value)) return new Uint8Array(value);
  throw typeError(`'${name}' should be a typed array, a DataView or an ArrayBuffer, got ${show(value)}.`);
}
