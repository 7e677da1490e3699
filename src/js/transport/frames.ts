/* Frames to and from another process. RPC and isolated workers both stand on this. */
import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { isInterruptible, pause } from '../base/interrupt';
import { native, NO_HANDLE } from '../base/native';
import { allocate } from '../codec/buffers';
import type { Bytes } from '../codec/format';

/** Its bytes are valid until the next frame is received. */
export interface Frame {
  kind: number;
  name: Bytes;
  nameLength: number;
  payload: Bytes;
  length: number;
}

let small: { lengths: Bytes; name: Bytes; payload: Bytes } | undefined;

/** Whether a frame's bytes are in a buffer of their own, which the receiver may keep. */
export function isOwn(bytes: Bytes): boolean {
  return bytes !== small?.payload && bytes !== small?.name;
}

export class Frames {
  /** Whether `receive` has reached the end of the other process's output. */
  ended = false;
  /** The bell cannot keep the thread alive by itself, so an unused port does. */
  private anchor: MessagePort | undefined;

  constructor(
    public handle: number,
    private readonly most: number,
  ) {}

  /** False if the other process reads no more. */
  send(kind: number, name: Uint8Array, payload: Uint8Array, length = payload.length): boolean {
    return native.processSend(this.handle, kind, name, payload, length);
  }

  /** The next frame, if it is whole within `wait` milliseconds or one slice. Throws for what is no frame. */
  receive(wait: number): Frame | undefined {
    const buffers = (small ??= { lengths: allocate(8), name: allocate(1024), payload: allocate(2 ** 16) });
    const kind = native.processPeek(this.handle, buffers.lengths, this.most, wait);
    this.ended ||= kind === native.CLOSED;
    if (kind < 0) return undefined;
    if (isInterruptible()) pause();
    const [nameLength, length] = [buffers.lengths.readUInt32LE(0), buffers.lengths.readUInt32LE(4)];
    const name = nameLength <= buffers.name.length ? buffers.name : allocate(nameLength);
    const payload = length <= buffers.payload.length ? buffers.payload : allocate(length);
    native.processTake(this.handle, name, payload);
    return { kind, name, nameLength, payload, length };
  }

  listen(listener: () => void): void {
    this.anchor = new MessageChannel().port1;
    this.anchor.unref();
    native.processListen(this.handle, () => void (this.handle !== NO_HANDLE && listener()));
  }

  arm(): boolean {
    return !this.ended && native.processArm(this.handle);
  }

  keepAlive(keep: boolean): void {
    if (keep) this.anchor?.ref();
    else this.anchor?.unref();
  }

  /** A child is killed and reaped. */
  close(): void {
    const { handle } = this;
    this.ended = true;
    this.handle = NO_HANDLE;
    this.anchor?.close();
    native.release(handle);
  }
}
