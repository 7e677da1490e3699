/*
 * After a timeout, tells a worker that is only slow from one that is stuck in a loop. A slow one
 * answers a ping, because its event loop still turns.
 */
import { native } from '../base/native';
import { deadlineAfter, setTimeout, timeLeft } from '../base/time';
import type { Remote } from '../remote/remote';
import { Ask } from '../transport/protocol';

/** How long a ping may go unanswered when another call needs the worker. */
const GRACE_MS = 1000;
const LEAST_GRACE_MS = 100;
/** And when none does. This only keeps an endless loop from burning a core for ever. */
const IDLE_GRACE_MS = 10_000;

export class Recovery {
  /** The calls that timed out and are still running. Any of them may yet enter a loop. */
  private readonly abandoned = new Set<number>();
  private pingedAt: number | undefined;

  constructor(private readonly remote: Remote) {}

  get isNeeded(): boolean {
    return this.abandoned.size > 0;
  }

  abandon(id: number): void {
    this.abandoned.add(id);
    this.ping();
    const { pingedAt } = this;
    setTimeout(() => {
      if (this.remote.isAlive && this.pingedAt === pingedAt) this.check();
    }, IDLE_GRACE_MS).unref();
  }

  /** Call with the id of a late reply, or of any other sign of life. */
  hear(id: number): void {
    this.abandoned.delete(id);
    this.pingedAt = undefined;
  }

  /** Blocks until the worker has shown that it is responsive, or stops it. */
  check(): void {
    const { remote } = this;
    remote.drain();
    // A worker that is still starting cannot answer, and a new one would be no faster.
    if (!this.isNeeded || !remote.isLoaded) return;
    const deadline = Math.max(this.ping() + GRACE_MS, deadlineAfter(LEAST_GRACE_MS));
    while (this.pingedAt !== undefined && remote.isAlive) {
      const left = timeLeft(deadline);
      if (left > 0) remote.step(left);
      else this.replace();
    }
  }

  /** Gives the time of the oldest ping that is unanswered. It always pings, because an interruption can lose an answer. */
  private ping(): number {
    this.remote.post(Ask.Ping, 0);
    return (this.pingedAt ??= native.now());
  }

  private replace(): void {
    this.remote.stop('The worker was stuck after a timeout, and was stopped.');
  }
}
