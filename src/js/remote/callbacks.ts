/* The caller's side of `callback()`. */
import { typeError } from '../base/errors';
import { ifInterrupted, withdraw } from '../base/interrupt';
import type { Encoder } from '../codec/encoder';
import type { Message } from '../codec/format';
import { callHasEnded, sendThrown, unsendable } from '../transport/outcome';
import { Ask } from '../transport/protocol';
import type { Remote } from './remote';

const ANSWER = 'the result of a callback';

/**
 * Callbacks whose call is already in a callback. One that blocks on the worker meets the next
 * request for itself, so a burst of progress events would otherwise nest as deep as it is long.
 */
const held = new Set<Callbacks>();

function refuse(remote: Remote, id: number, error: unknown): void {
  sendThrown(remote.link, ANSWER, error, (thrown) => remote.post(Ask.CallbackThrown, id, thrown));
}

function reply(remote: Remote, id: number, value: unknown): void {
  try {
    remote.post(Ask.CallbackResult, id, value);
  } catch (error) {
    refuse(remote, id, unsendable(ANSWER, error));
  }
}

/** The callbacks of one call. */
export class Callbacks {
  /** Set if the caller's event loop is running, so that a callback may return a promise. */
  onPromise: ((promise: Promise<unknown>, remote: Remote) => void) | undefined;
  /** Runs a callback in the context that its owner wants. */
  around = (run: () => unknown, _remote: Remote): unknown => run();
  private readonly backlog: Message[] = [];
  private remote!: Remote;
  private next = 0;
  private isRunning = false;

  private constructor(private readonly functions: Function[]) {}

  static of(packet: Encoder): Callbacks | undefined {
    return packet.callbacks && new Callbacks([...packet.callbacks.keys()]);
  }

  /** Answers a worker's `Callback`. `find` gives the callbacks of a call that is still going. */
  static answer(message: Message, remote: Remote, find: (call: number) => Callbacks | undefined): void {
    const callbacks = find(message.values[0] as number);
    if (callbacks) callbacks.accept(message, remote);
    else refuse(remote, message.id, message.failure?.error ?? callHasEnded());
  }

  /** Call when a blocking wait makes no progress: what it waits for may be waiting for one of these. */
  static runHeld(): void {
    for (const callbacks of held)
      if (callbacks.next < callbacks.backlog.length) callbacks.run(callbacks.backlog[callbacks.next++]);
  }

  /** Runs the callback now, or after the one that is running. */
  accept(message: Message, remote: Remote): void {
    this.remote = remote;
    this.backlog.push(message);
    if (this.isRunning) return void held.add(this);
    const finish = (): void => {
      const unanswered = this.backlog.splice(0).slice(Math.max(this.next - 1, 0));
      this.next = 0;
      this.isRunning = false;
      held.delete(this);
      for (const { id } of unanswered) refuse(this.remote, id, callHasEnded());
    };
    const cleanup = ifInterrupted(finish);
    this.isRunning = true;
    try {
      while (this.next < this.backlog.length) this.run(this.backlog[this.next++]);
      this.backlog.length = 0;
    } finally {
      withdraw(cleanup);
      finish();
    }
  }

  private run({ id, values: [, position, ...values] }: Message): void {
    const { remote } = this;
    try {
      const result = this.around(() => Reflect.apply(this.functions[position as number], undefined, values), remote);
      if (typeof (result as PromiseLike<unknown> | undefined)?.then !== 'function') return reply(remote, id, result);
      const promise = Promise.resolve(result);
      if (!this.onPromise) {
        promise.catch(() => {});
        throw typeError(
          'A callback returned a promise, which cannot settle while its caller is blocked.',
          'ERR_INVALID_RETURN_VALUE',
        );
      }
      const answered = promise.then(
        (value) => reply(remote, id, value),
        (error) => refuse(remote, id, error),
      );
      this.onPromise(answered, remote);
    } catch (error) {
      refuse(remote, id, error);
    }
  }
}
