/* The text forms of a Blob's bytes: by `src/text.rs`, or without the addon by Node. `null` if it does not fit. */
import { constants } from 'node:buffer';
import type { Coded } from '../base/errors';
import { LARGE_BYTES } from '../base/memory';
import { isNative, native, needsBinary } from '../base/native';
import { builtin, isNode } from '../base/runtime';

type Decode = (bytes: Buffer) => string;

const { MAX_STRING_LENGTH } = constants;
const MARKS = [
  ['efbbbf', 'utf-8'],
  ['feff', 'utf-16be'],
  ['fffe', 'utf-16le'],
];
const REPLACEMENT = /^(replacement|csiso2022kr|hz-gb-2312|iso-2022-(cn|cn-ext|kr))$/;

/** `TextDecoder` leaves out three of the standard's encodings. */
function decoderFor(label: string | null | undefined): Decode | undefined {
  const name = label?.replaceAll(/^[\t\n\f\r ]+|[\t\n\f\r ]+$/g, '').toLowerCase();
  if (!name) return undefined;
  if (REPLACEMENT.test(name)) return (bytes) => (bytes.length > 0 ? '\ufffd' : '');
  const toPrivateUse = (character: string): string => String.fromCharCode(0xf700 + character.charCodeAt(0));
  if (name === 'x-user-defined') return (bytes) => bytes.toString('latin1').replaceAll(/[\x80-\xff]/g, toPrivateUse);
  try {
    const decoder = new (builtin('node:util').TextDecoder)(name);
    if (decoder.encoding === 'utf-8') return (bytes) => decoder.decode(bytes);
    // Unless it streams, some versions of Node take windows-1252 for Latin-1.
    return (bytes) => decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch {
    if (name === 'iso-8859-16') throw needsBinary('ISO-8859-16');
    return undefined;
  }
}

function charsetOf(mimeType: string): string | null {
  try {
    return new (builtin('node:util').MIMEType)(mimeType).params.get('charset');
  } catch {
    return null;
  }
}

function unlessTooLong(make: () => string): string | null {
  try {
    return make();
  } catch (error) {
    if (error instanceof RangeError || /^ERR_(STRING_TOO_LONG|MEMORY_ALLOCATION_FAILED)$/.test((error as Coded).code))
      return null;
    throw error;
  }
}

/** Whether the string is kept outside V8's heap, which ends the process when it is full. */
const staysOutside = (bytes: Buffer): boolean => isNode && bytes.length >= LARGE_BYTES;

function fitsHeap(bytes: Buffer): boolean {
  if (!staysOutside(bytes)) return true;
  const size = builtin('node:buffer').isAscii(bytes) ? bytes.length : 2 * bytes.length;
  return size < builtin('node:v8').getHeapStatistics().total_available_size / 2 && native.canAllocate(2 * size);
}

export function decodeText(bytes: Buffer, label: string, mimeType: string): string | null {
  if (isNative()) return native.decodeText(bytes, label, mimeType, MAX_STRING_LENGTH, staysOutside(bytes));
  if (!fitsHeap(bytes)) return null;
  const marked = MARKS.find(([mark]) => bytes.toString('hex', 0, 3).startsWith(mark))?.[1];
  const decode = decoderFor(marked ?? label) ?? decoderFor(charsetOf(mimeType)) ?? decoderFor('utf-8')!;
  return unlessTooLong(() => decode(bytes));
}

export function dataUrl(bytes: Buffer, mimeType: string): string | null {
  if (isNative()) return native.dataUrl(bytes, mimeType, MAX_STRING_LENGTH, staysOutside(bytes));
  return unlessTooLong(() => `data:${mimeType || 'application/octet-stream'};base64,${bytes.toString('base64')}`);
}

export function binaryString(bytes: Buffer): string | null {
  return unlessTooLong(() => bytes.toString('latin1'));
}
