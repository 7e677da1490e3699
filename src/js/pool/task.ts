import type { Packet } from '../codec/format';
import type { Callbacks } from '../remote/callbacks';
import type { Member } from './crew';

/** What one `run` or `map` applies to all its tasks. */
export interface Terms {
  readonly isBlocking: boolean;
  readonly timeout: number;
  readonly deadline: number;
}

export interface Task {
  readonly id: number;
  readonly terms: Terms;
  readonly callbacks: Callbacks | undefined;
  /** Whether it went through the queue, and so counts in the pool's figures. */
  readonly isQueued: boolean;
  /** The call, while only a placeholder for it is in the queue. */
  held: Packet | undefined;
  /** The worker that we sent it to. One that a worker took from the queue itself has none. */
  member: Member | undefined;
  settle(isFulfilled: boolean, value: unknown): void;
}
