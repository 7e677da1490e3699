/*
 * Makes `object.method()` one trip, not two. The caller remembers the last few methods that it has read,
 * and the worker checks them whenever it has run code, and says which no longer hold.
 */
import types = require('node:util/types');

const SLOTS = 8;

type Key = string | symbol;

/** The caller's half. */
export class KnownMethods {
  private readonly ids: number[] = Array(SLOTS).fill(0);
  private readonly keys: Key[] = Array(SLOTS).fill('');
  private readonly methods: unknown[] = Array(SLOTS).fill(undefined);

  get(id: number, key: Key): unknown {
    for (let slot = 0; slot < SLOTS; slot++)
      if (this.ids[slot] === id && this.keys[slot] === key) return this.methods[slot];
    return undefined;
  }

  set(slot: number, id: number, key: Key, method: unknown): void {
    [this.ids[slot], this.keys[slot], this.methods[slot]] = [id, key, method];
  }

  drop(slots: number): void {
    for (let slot = 0; slot < SLOTS; slot++) if (slots & (1 << slot)) this.set(slot, 0, '', undefined);
  }
}

/** Whether reading the property runs no code. */
function isData(object: object | null, key: Key): boolean {
  if (object === null || types.isProxy(object)) return false;
  const found = Object.getOwnPropertyDescriptor(object, key);
  return found ? 'value' in found : isData(Object.getPrototypeOf(object), key);
}

/** The worker's half. */
export class WatchedMethods {
  private readonly slots: ({ object: Record<Key, unknown>; key: Key; method: unknown } | undefined)[] = [];
  private next = 0;
  private stale = 0;

  /** Gives the slot, unless the method cannot be watched. */
  add(object: object, key: Key, method: unknown): number | undefined {
    if (!isData(object, key)) return undefined;
    const slot = this.next++ % SLOTS;
    this.slots[slot] = { object: object as never, key, method };
    this.stale &= ~(1 << slot);
    return slot;
  }

  /** Lets go of the objects. */
  clear(): void {
    if (this.slots.length > 0) this.stale = -1;
    this.slots.length = this.next = 0;
  }

  /** A bit for each slot that has ceased to hold since the last time. */
  takeStale(): number {
    let { stale } = this;
    this.stale = 0;
    for (let slot = 0; slot < this.slots.length; slot++) {
      const entry = this.slots[slot];
      try {
        if (entry === undefined || entry.object[entry.key] === entry.method) continue;
      } catch {
        // It has become a getter.
      }
      this.slots[slot] = undefined;
      stale |= 1 << slot;
    }
    return stale;
  }
}
