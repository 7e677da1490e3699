import { isBlob, readBlobHere, sizeOf } from '../base/blob';
import { messageOf, show, syncError, typeError } from '../base/errors';
import { native } from '../base/native';
import { makeInlineFunctionSynchronized } from '../calls';
import { wrap } from '../codec/buffers';

function checked(blob: Blob): Blob {
  if (isBlob(blob)) return blob;
  const advice =
    /^\[object (Blob|File)]$/.test(Object.prototype.toString.call(blob)) ||
    (typeof Object(blob).slice === 'function' && 'size' in Object(blob))
      ? " A Blob of jsdom or happy-dom cannot be read synchronously: make it with the Blob or File of 'node:buffer'."
      : '';
  throw typeError(`'blob' should be a Blob or File of Node's, got ${show(blob)}.${advice}`);
}

/** The bytes of any Blob that can be read at all. */
export function read(blob: Blob): ArrayBuffer {
  const bytes = readBlobHere(blob);
  if (bytes !== undefined) return bytes;
  try {
    return makeInlineFunctionSynchronized('(blob) => blob.arrayBuffer()')(blob);
  } catch (error) {
    throw new DOMException(`The Blob could not be read in a worker: ${messageOf(error)}`, 'NotReadableError');
  }
}

function longestString(): number {
  return (require('node:buffer') as typeof import('node:buffer')).constants.MAX_STRING_LENGTH;
}

function tooLong(): never {
  const advice = 'Use readAsArrayBuffer, or read slices.';
  throw syncError('ERR_SYNC_TOO_LARGE', `The result is longer than a string can be (${longestString()}). ${advice}`);
}

/** The File API's `FileReaderSync`, on any thread. Each method blocks while it reads. */
export class FileReaderSync {
  /** A copy of the bytes. */
  readAsArrayBuffer(blob: Blob): ArrayBuffer {
    return read(checked(blob));
  }

  /** One character for each byte. */
  readAsBinaryString(blob: Blob): string {
    const size = sizeOf(checked(blob));
    return size > longestString() ? tooLong() : wrap(read(blob)).latin1Slice(0, size);
  }

  /** Decodes by the byte-order mark, else `encoding`, else the `charset` of the type, else as UTF-8. */
  readAsText(blob: Blob, encoding: string = ''): string {
    const label = `${encoding}`;
    return native.decodeText(new Uint8Array(read(checked(blob))), label, blob.type) ?? tooLong();
  }

  /** A base64 `data:` URL. */
  readAsDataURL(blob: Blob): string {
    if ((sizeOf(checked(blob)) * 4) / 3 > longestString()) tooLong();
    return native.dataUrl(new Uint8Array(read(blob)), blob.type) ?? tooLong();
  }

  get [Symbol.toStringTag](): string {
    return 'FileReaderSync';
  }
}
