/*
 * Notices a promise that nothing can settle. While one is awaited, our link does not keep the thread
 * alive, so Node says when the event loop has run empty. That alone proves nothing, because an
 * unreferenced timer, socket or worker may still fire. So libuv is asked too. When in doubt, we wait.
 */
import { isNode } from '../base/internals';
import { native } from '../base/native';
import { setTimeout } from '../base/time';

const FIRST_LOOK_MS = 10;
const LOOK_AGAIN_MS = 100;

export class StallWatch {
  /** The async handles that were there before any user code. */
  private own = new Set<number>();
  /** `Atomics.waitAsync` is woken by V8, where libuv cannot see it. */
  private asyncWaits = 0;
  private emptyTurns = 0;

  /** `onStall` must leave the thread with something to live for. */
  constructor(onStall: () => void) {
    this.countAsyncWaits();
    process.on('beforeExit', () => {
      // The first time, the module's own 'beforeExit' listener may be about to settle something.
      if (this.emptyTurns++ === 0) setTimeout(() => {}, FIRST_LOOK_MS);
      else if (this.couldWake()) setTimeout(() => {}, LOOK_AGAIN_MS);
      else onStall();
    });
  }

  /** Call just before user code is loaded. */
  takeStock(): void {
    if (isNode) this.own = new Set(native.wakers()?.filter((handle) => handle > 0));
  }

  /** Call when there is something new to wait for. */
  restart(): void {
    this.emptyTurns = 0;
  }

  private couldWake(): boolean {
    return !isNode || this.asyncWaits > 0 || (native.wakers()?.some((handle) => !this.own.has(handle)) ?? true);
  }

  private countAsyncWaits(): void {
    if (!Atomics.waitAsync || Object.isFrozen(Atomics)) return;
    Atomics.waitAsync = new Proxy(Atomics.waitAsync, {
      apply: (waitAsync, receiver, values) => {
        const result: ReturnType<typeof Atomics.waitAsync> = Reflect.apply(waitAsync, receiver, values);
        if (result.async) {
          this.asyncWaits++;
          void result.value.then(() => this.asyncWaits--);
        }
        return result;
      },
    });
  }
}
