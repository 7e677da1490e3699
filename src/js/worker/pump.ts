/*
 * When a worker looks for its next message. It has three gears:
 *
 * - Awake: it spins between back-to-back calls, and lets the event loop turn every millisecond.
 * - Dozing: with nothing in its event loop, it sleeps once in Rust, which is the cheapest sleep to end.
 * - Resting: it waits in the event loop, and the sender rings the doorbell.
 */
import { isNode } from '../base/internals';
import { native } from '../base/native';
import { LINGER, nextTick, setImmediate } from '../base/time';
import type { Message } from '../codec/format';
import type { Link } from '../transport/link';
import { quit } from './last-words';

const TURN_MS = 1;
/** Also the longest that a doze delays an unreferenced timer or socket. */
const DOZE_MS = 10;

const resolved = Promise.resolve();

export interface Handler {
  /** Whether only the event loop can move a call on, so that it must not be kept waiting. */
  readonly isAwaiting: boolean;
  receive(wait: number): Message | undefined;
  handle(message: Message): void;
  onRest(): void;
}

export class Pump {
  private isResting = false;
  /** Whether a call has ended, or called back, since the last look. */
  private hasNews = false;
  private turnEnd = 0;

  constructor(
    private readonly link: Link,
    private readonly handler: Handler,
  ) {
    link.listen(() => {
      if (this.isResting) this.start();
    });
  }

  readonly start = (): void => {
    this.beginTurn();
    this.look();
  };

  /** Ends a rest, once the present promises and ticks have run. */
  rouse(): void {
    this.hasNews = true;
    if (!this.isResting) return;
    this.beginTurn();
    void resolved.then(this.schedule);
  }

  private beginTurn(): void {
    this.isResting = false;
    this.turnEnd = native.now() + TURN_MS;
  }

  private readonly look = (): void => {
    const { isAwaiting } = this.handler;
    this.hasNews = false;
    const message = this.handler.receive(isAwaiting ? 0 : LINGER);
    if (message !== undefined) this.handle(message);
    else if (isAwaiting || !isNode) this.rest();
    // A turn first, so that a stray rejection or a due timer is dealt with before the sleep.
    else setImmediate(this.doze);
  };

  private handle(message: Message): void {
    this.handler.handle(message);
    // A tick that a promise queues runs after all promises, so the call's own work comes first.
    void resolved.then(this.schedule);
  }

  private readonly schedule = (): void => {
    if (native.now() < this.turnEnd) nextTick(this.look);
    else setImmediate(this.start);
  };

  private readonly doze = (): void => {
    if (this.hasNews) return this.start();
    this.link.keepAlive(false);
    const message = native.isLoopEmpty() ? this.handler.receive(DOZE_MS) : undefined;
    if (message === undefined) return this.rest();
    this.beginTurn();
    this.handle(message);
  };

  private rest(): void {
    if (this.link.ended) return quit();
    if (!this.link.arm()) return void resolved.then(this.schedule);
    this.isResting = true;
    this.link.keepAlive(!this.handler.isAwaiting);
    this.handler.onRest();
  }
}
