/*
 * Bytes, Dates and URLs are copied even when they are reached through a reference. So that writes to
 * them are not lost, the copy is compared with what it was before the other side runs any code again.
 */
import types = require('node:util/types');
import { type BytesLike, toBytes } from '../base/bytes';

export type Mutable = BytesLike | Date | URL;
/** A time, an `href`, or bytes and their offset. */
export type Change = number | string | [offset: number, bytes: Uint8Array];

const isBytes = (value: Mutable): value is BytesLike => ArrayBuffer.isView(value) || types.isArrayBuffer(value);
const stateOf = (value: Mutable): Buffer | number | string =>
  isBytes(value) ? Buffer.from(toBytes(value, 'bytes')) : types.isDate(value) ? value.getTime() : value.href;

export class Watch {
  private state;
  /** The argument of a callback is watched until that returns. */
  holds = 0;

  constructor(readonly copy: Mutable) {
    this.state = stateOf(copy);
  }

  /** What has changed since the last time. */
  takeChange(): Change | undefined {
    const { copy, state } = this;
    if (!isBytes(copy)) return Object.is((this.state = stateOf(copy)), state) ? undefined : (this.state as Change);
    const old = state as Buffer;
    // It may have been detached.
    const bytes = copy.byteLength === old.length ? toBytes(copy, 'bytes') : old;
    if (old.equals(bytes)) return undefined;
    let [start, end] = [0, bytes.length];
    while (old[start] === bytes[start]) start++;
    while (old[end - 1] === bytes[end - 1]) end--;
    old.set(bytes.subarray(start, end), start);
    return [start, bytes.subarray(start, end)];
  }
}

export function applyChange(original: Mutable, change: Change): void {
  if (typeof change === 'number') (original as Date).setTime(change);
  else if (typeof change === 'string') (original as URL).href = change;
  else if ((original as BytesLike).byteLength >= change[0] + change[1].length)
    toBytes(original as BytesLike, 'bytes').set(change[1], change[0]);
}
