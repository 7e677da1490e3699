/*
 * What one side has lent, and what it has borrowed. Both count how often an id was sent, so a release
 * that crosses a new loan of the same object does not end that loan.
 */
import { endJob } from '../base/internals';
import { native } from '../base/native';
import { builtin } from '../base/runtime';

export interface Loan {
  readonly id: number;
  readonly value: unknown;
  count: number;
  /** The `clock` when it was last sent or used. */
  usedAt: number;
}

/** The borrower's collector cannot see what its references hold. So after this much growth it is asked to run. */
const GROWTH_BYTES = 48 * 2 ** 20;
const LOANS_PER_LOOK = 16;

export class Lent {
  readonly byId = new Map<number, Loan>();
  clock = 0;
  private readonly byValue = new Map<unknown, Loan>();
  private lastId = 0;
  private lookAt = LOANS_PER_LOOK;
  private leastUsed = Infinity;

  /** Gives the id to send. */
  add(value: unknown): number {
    let loan = this.byValue.get(value);
    if (loan === undefined) {
      loan = { id: ++this.lastId, value, count: 0, usedAt: 0 };
      this.byValue.set(value, loan);
      this.byId.set(loan.id, loan);
    }
    loan.count++;
    loan.usedAt = this.clock;
    return loan.id;
  }

  idOf(value: unknown): number | undefined {
    return this.byValue.get(value)?.id;
  }

  get(id: number): unknown {
    const loan = this.byId.get(id);
    if (loan === undefined) return undefined;
    loan.usedAt = this.clock;
    return loan.value;
  }

  release(pairs: number[]): void {
    for (let index = 0; index < pairs.length; index += 2) {
      const loan = this.byId.get(pairs[index]);
      if (loan === undefined || (loan.count -= pairs[index + 1]) > 0) continue;
      this.byId.delete(loan.id);
      this.byValue.delete(loan.value);
    }
  }

  clear(): void {
    this.byId.clear();
    this.byValue.clear();
  }

  /** Whether the borrower should be asked to collect. */
  hasGrown(): boolean {
    if (this.lastId < this.lookAt) return false;
    const { used_heap_size: heap, external_memory: outside = 0 } = builtin('node:v8').getHeapStatistics();
    this.lookAt = this.lastId + LOANS_PER_LOOK;
    this.leastUsed = Math.min(this.leastUsed, heap + outside);
    if (heap + outside < this.leastUsed + GROWTH_BYTES) return false;
    this.leastUsed = Infinity;
    return true;
  }
}

const LEAST_PER_SWEEP = 1000;

/** No FinalizationRegistry runs in a loop that does not yield, so we look for what was collected ourselves. */
export class Borrowed {
  private readonly byId = new Map<number, { target: WeakRef<object>; count: number }>();
  /** The releases that have yet to be sent. */
  private released: number[] = [];
  private sweepAt = LEAST_PER_SWEEP;
  private collectAfter = 0;
  /** Nothing else holds its target, so it shows whether there has been a collection. */
  private canary = new WeakRef({});

  /** What stands for this id here, if that is still alive. */
  get(id: number): unknown {
    return this.byId.get(id)?.target.deref();
  }

  /** Counts one more arrival of the id. */
  receive<T>(id: number, create: () => T): T {
    const entry = this.byId.get(id);
    const known = entry?.target.deref() as T | undefined;
    if (entry) entry.count++;
    if (known !== undefined) return known;
    const value = create();
    this.byId.set(id, { target: new WeakRef(value as object), count: entry?.count ?? 1 });
    return value;
  }

  release(id: number): void {
    const entry = this.byId.get(id);
    if (this.byId.delete(id)) this.released.push(id, entry!.count);
  }

  get isSweepDue(): boolean {
    return this.byId.size >= this.sweepAt;
  }

  /** Cheap enough to ask now and then, but not for each operation. */
  get hasBeenCollected(): boolean {
    const isGone = this.canary.deref() === undefined;
    endJob();
    return isGone;
  }

  sweep(): void {
    this.canary = new WeakRef({});
    for (const [id, { target }] of this.byId) if (target.deref() === undefined) this.release(id);
    this.sweepAt = this.byId.size + Math.max(LEAST_PER_SWEEP, this.byId.size >> 2);
    endJob();
  }

  /** Spends at most a fifth of the time on it, however large this heap is. */
  collect(): void {
    const start = native.now();
    if (start < this.collectAfter) return;
    endJob();
    native.collectGarbage();
    this.sweep();
    this.collectAfter = start + 5 * (native.now() - start);
  }

  takeReleased(): number[] | undefined {
    const { released } = this;
    return released.length === 0 ? undefined : ((this.released = []), released);
  }
}
