/* A pool worker's access to the shared queue. */
import { native } from '../base/native';
import { allocate, viewOf } from '../codec/buffers';
import { decode } from '../codec/decoder';
import type { Message } from '../codec/format';
import type { Membership } from '../transport/protocol';

export class Tasks {
  private readonly handle: number;
  private readonly running = new Set<number>();
  private readonly inbox = allocate(native.FRAME_BYTES);
  private readonly view = viewOf(this.inbox);

  constructor(private readonly membership: Membership) {
    this.handle = native.queueOpen(membership.queue);
  }

  get hasRoom(): boolean {
    return this.running.size < this.membership.concurrency;
  }

  /** The next task. If there is none, the pool sends `Wake` when there is. */
  take(wait: number): Message | undefined {
    const length = native.queueTake(this.handle, this.membership.worker, this.inbox, wait, true);
    if (length < 0) return undefined;
    const message = decode(this.inbox, this.view, length);
    this.running.add(message.id);
    return message;
  }

  finish(id: number): void {
    if (this.running.delete(id)) native.queueFinish(this.handle, id);
  }
}
