import { syncError } from '../base/errors';
import { ifInterrupted, withdraw } from '../base/interrupt';
import { forgotten, native, THREAD } from '../base/native';
import { deadlineAfter, waitUntil } from '../base/time';

/** Collecting a lock would abandon it, so those that are held are kept here. */
const held = new Set<Lock>();

/** This thread's access to the lock of a `Mutex` or a `SharedState`. */
export class Lock {
  readonly handle: number;
  wasAbandoned = false;
  private cleanup: (() => void) | undefined;

  constructor(memory: Uint8Array) {
    this.handle = native.lockOpen(memory, THREAD);
    forgotten.register(this, this.handle);
  }

  tryAcquire(timeout: number): boolean {
    // Registered first, because an interruption can come between taking the lock and hearing of it.
    const cleanup = held.has(this) ? undefined : ifInterrupted(() => this.release(true));
    let status = native.NOTHING;
    try {
      if (!waitUntil(deadlineAfter(timeout), (wait) => (status = native.lockAcquire(this.handle, wait)) >= 0))
        return false;
    } finally {
      if (status < 0) withdraw(cleanup);
    }
    held.add(this);
    this.cleanup = cleanup;
    this.wasAbandoned = status > 0;
    return true;
  }

  acquire(timeout: number): void {
    if (!this.tryAcquire(timeout)) throw syncError('ERR_SYNC_TIMEOUT', `The lock was still held after ${timeout} ms.`);
  }

  release(isAbandoned = false): boolean {
    const wasHeld = native.lockRelease(this.handle, isAbandoned);
    held.delete(this);
    withdraw(this.cleanup);
    return wasHeld;
  }

  around<T>(action: () => T, timeout: number): T {
    this.acquire(timeout);
    try {
      return action();
    } finally {
      this.release();
    }
  }
}
