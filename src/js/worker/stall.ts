/*
 * Notices a promise that nothing can settle. While one is awaited, our link does not keep the thread
 * alive, so Node says when the event loop has run empty. That alone proves nothing, because an
 * unreferenced timer, socket or worker may still fire. So libuv is asked too. When in doubt, we wait.
 */
import { parentPort } from 'node:worker_threads';
import { countNodesHandles, isInspectorLoaded } from '../base/internals';
import { isNative, native } from '../base/native';
import { builtin, isNode } from '../base/runtime';
import { setTimeout } from '../base/time';
import type { Link } from '../transport/link';

const FIRST_LOOK_MS = 10;
const LOOK_AGAIN_MS = 100;

/** These handles run when the loop turns, but never make it turn. */
const PASSIVE = ['check', 'idle', 'prepare'];

const handles = (): ReturnType<typeof native.loopHandles> => (isNode ? native.loopHandles() : null);

const addressesOf = (list: ReturnType<typeof handles>): Set<number> => new Set(list?.map(([address]) => address));

/** Without the addon a look takes milliseconds. So there is none until it is needed, and only Node's handles are own. */
const earlyHandles: typeof handles = () => (isNative() ? handles() : null);

/** The handles that Node made for this thread, and the later ones. The link must not be keeping it alive. */
function splitHandles(link: Link): [nodes: Set<number>, others: Set<number>] {
  const before = handles() ?? [];
  // A thread's port is the last handle that Node makes for it, and is the one that this references.
  link.keepAlive(true);
  const port = handles()?.findIndex(([, , , isReferenced], index) => isReferenced && before[index]?.[3] === false);
  link.keepAlive(false);
  const count = Math.max((port ?? -1) + 1, countNodesHandles(before.map(([, type]) => type)));
  return [addressesOf(before.slice(0, count).filter(([, type]) => type === 'async')), addressesOf(before.slice(count))];
}

export class StallWatch {
  /** The handles that preloads made before we started. */
  private readonly inherited: Set<number>;
  /** The async handles of Node and of this package. */
  private own = new Set<number>();
  /** How many promises are pending that V8 or another thread settles, where libuv cannot see it. */
  private hidden = 0;
  private emptyTurns = 0;

  /** `onStall`, and an `onEmpty` that returns true, must leave the thread with something to live for. */
  constructor(link: Link, { onEmpty, onStall }: { onEmpty(): boolean | undefined; onStall(): void }) {
    this.inherited = isNative() ? splitHandles(link)[1] : new Set();
    this.countHidden();
    process.on('beforeExit', () => {
      if (onEmpty()) return;
      // The first time, the module's own 'beforeExit' listener may be about to settle something.
      if (this.emptyTurns++ === 0) return void setTimeout(() => {}, FIRST_LOOK_MS);
      if (!isNative() && this.own.size === 0) [this.own] = splitHandles(link);
      if (this.couldWake()) setTimeout(() => {}, LOOK_AGAIN_MS);
      else onStall();
    });
  }

  /** Call just before user code is loaded. */
  takeStock(): void {
    const ours = earlyHandles()?.filter(([address, type]) => type === 'async' && !this.inherited.has(address));
    this.own = addressesOf(ours ?? null);
  }

  /** For work of ours that comes later. The handles that it makes are not the user's. */
  async ignoring(work: () => Promise<void>): Promise<void> {
    const before = addressesOf(earlyHandles());
    await work();
    for (const [address, type] of earlyHandles() ?? [])
      if (type === 'async' && !before.has(address)) this.own.add(address);
  }

  /** Call when there is something new to wait for. */
  restart(): void {
    this.emptyTurns = 0;
  }

  private couldWake(): boolean {
    const all = handles();
    const listeners = process.listenerCount('workerMessage') + (parentPort?.listenerCount('message') ?? 0);
    if (!all || this.hidden + listeners > 0 || isInspectorLoaded()) return true;
    // The loop's first timer serves all JS timers. The others are V8's, for collecting garbage later.
    const jsTimer = all.find(([, type]) => type === 'timer')?.[0];
    return all.some(
      ([address, type, isActive]) =>
        isActive && !PASSIVE.includes(type) && !this.own.has(address) && (type !== 'timer' || address === jsTimer),
    );
  }

  private countHidden(): void {
    const threads = builtin('node:worker_threads') as { locks?: object };
    const watch = (holder: object | null | undefined, name: string): void => {
      const original: unknown = holder && Reflect.get(holder, name);
      if (typeof original !== 'function') return;
      const apply = (_: unknown, receiver: unknown, values: unknown[]): unknown => {
        const result = Reflect.apply(original, receiver, values);
        if (!(result instanceof Promise)) return (result.async && this.count(result.value), result);
        return this.count(result);
      };
      Reflect.set(holder!, name, new Proxy(original, { apply }));
    };
    watch(Atomics, 'waitAsync');
    watch(threads, 'postMessageToThread');
    watch(threads.locks && Object.getPrototypeOf(threads.locks), 'request');
    watch(builtin('node:vm'), 'measureMemory');
  }

  private count(promise: Promise<unknown>): Promise<unknown> {
    this.hidden++;
    return promise.finally(() => this.hidden--);
  }
}
