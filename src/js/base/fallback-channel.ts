/*
 * One end of a channel on `Atomics`, for threads without the addon. It has no rings: every message goes as
 * a parcel on the MessagePort, and shared memory only counts them. Otherwise it acts as `src/channel/mod.rs`.
 */
import { Status } from './addon';
import { builtin } from './runtime';

/** The words of one direction. A signal changes with whatever its waiter may be waiting for. */
const enum Word {
  Ticket,
  Readable,
  Taken,
  Writable,
  Bell,
  Attached,
  Closed,
  Count = 32,
}

export const CHANNEL_BYTES = 2 * 4 * Word.Count;

const SLICE_MS = 50;
const SPIN_MS = 0.1;
/** After each spin in vain it sits out twice as many waits, up to this. */
const MOST_SKIPPED = 64;

const { load, store, add, exchange, notify, wait: sleep } = Atomics;
// Fake timers leave this clock alone.
const { uptime } = process;
export const now = (): number => uptime() * 1000;

let canSpin: boolean | undefined;

function signal(words: Int32Array, word: Word): void {
  add(words, word, 1);
  notify(words, word);
}

export class FallbackChannel {
  private readonly outgoing: Int32Array;
  private readonly incoming: Int32Array;
  private penalty = 0;
  private skipped = 0;

  constructor(
    memory: ArrayBufferLike,
    side: number,
    private readonly limit: number,
    thread: number,
    readonly report: Int32Array,
  ) {
    const lane = (index: number): Int32Array => new Int32Array(memory, index * 4 * Word.Count, Word.Count);
    [this.outgoing, this.incoming] = [lane(side), lane(1 - side)];
    store(this.outgoing, Word.Attached, thread);
    canSpin ??= builtin('node:os').availableParallelism() > 1;
  }

  peer(): number {
    return load(this.incoming, Word.Attached);
  }

  isClosed(): boolean {
    return load(this.incoming, Word.Closed) !== 0;
  }

  isFinished(seen: number): boolean {
    return this.isClosed() && !this.hasMessage(seen);
  }

  announce(ticket: number, bell: boolean): Status {
    store(this.outgoing, Word.Ticket, ticket);
    signal(this.outgoing, Word.Readable);
    return bell && exchange(this.outgoing, Word.Bell, 0) !== 0 ? Status.RingBell : Status.Sent;
  }

  take(seen: number, wait: number): Status {
    const { incoming } = this;
    // We are awake, so spare the sender the doorbell.
    if (wait < 0) store(incoming, Word.Bell, 0);
    if (!this.waitFor(incoming, Word.Readable, wait, () => this.hasNews(seen))) return Status.Nothing;
    if (!this.hasMessage(seen)) return Status.Closed;
    if (this.limit !== 0) {
      store(incoming, Word.Taken, seen + 1);
      signal(incoming, Word.Writable);
    }
    return Status.Parcel;
  }

  waitForRoom(wait: number): boolean {
    const { outgoing } = this;
    const queued = (): number => (load(outgoing, Word.Ticket) - load(outgoing, Word.Taken)) >>> 0;
    return this.waitFor(outgoing, Word.Writable, wait, () => queued() < this.limit || this.isClosed());
  }

  arm(seen: number): boolean {
    store(this.incoming, Word.Bell, 1);
    return !this.hasNews(seen);
  }

  close(): void {
    for (const words of [this.incoming, this.outgoing]) {
      store(words, Word.Closed, 1);
      signal(words, Word.Readable);
      signal(words, Word.Writable);
    }
  }

  private hasMessage(seen: number): boolean {
    return ((load(this.incoming, Word.Ticket) - seen) | 0) > 0;
  }

  private hasNews(seen: number): boolean {
    return this.hasMessage(seen) || this.isClosed();
  }

  /** Tries, spins, and then sleeps. A `wait` of 0 only tries, and a negative one never sleeps. */
  private waitFor(words: Int32Array, word: Word, wait: number, isReady: () => boolean): boolean {
    const before = load(words, word);
    if (isReady()) return true;
    if (wait !== 0 && !this.spin(words, word, before) && wait > 0) sleep(words, word, before, Math.min(wait, SLICE_MS));
    return isReady();
  }

  private spin(words: Int32Array, word: Word, before: number): boolean {
    if (!canSpin || this.skipped++ < this.penalty) return false;
    let hasChanged = false;
    for (const end = now() + SPIN_MS; !hasChanged && now() < end;) hasChanged = load(words, word) !== before;
    this.skipped = 0;
    this.penalty = hasChanged ? 0 : Math.min(2 * this.penalty + 1, MOST_SKIPPED);
    return hasChanged;
  }
}
