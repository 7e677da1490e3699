/* The caller's side of `callback()`. */
import { typeError } from '../base/errors';
import type { Encoder } from '../codec/encoder';
import type { Message } from '../codec/format';
import { callHasEnded, sendThrown, unsendable } from '../transport/outcome';
import { Ask } from '../transport/protocol';
import type { SupervisedWorker } from './supervised-worker';

const ANSWER = 'the result of a callback';

/**
 * Callbacks whose call is already in a callback. One that blocks on the worker meets the next
 * request for itself, so a burst of progress events would otherwise nest as deep as it is long.
 */
const held = new Set<Callbacks>();
/** Those that are running, innermost last. */
const running: Callbacks[] = [];

function refuse(worker: SupervisedWorker, id: number, error: unknown): void {
  sendThrown(worker.link, ANSWER, error, (thrown) => worker.post(Ask.CallbackThrown, id, thrown));
}

function reply(worker: SupervisedWorker, id: number, value: unknown): void {
  try {
    worker.post(Ask.CallbackResult, id, value);
  } catch (error) {
    refuse(worker, id, unsendable(ANSWER, error));
  }
}

/** The callbacks of one call. */
export class Callbacks {
  /** Set if the caller's event loop is running, so that a callback may return a promise. */
  onPromise: ((promise: Promise<unknown>, worker: SupervisedWorker) => void) | undefined;
  /** Runs a callback in the context that its owner wants. */
  around = (run: () => unknown, _worker: SupervisedWorker): unknown => run();
  private readonly backlog: Message[] = [];
  private worker!: SupervisedWorker;
  private next = 0;

  private constructor(private readonly functions: Function[]) {}

  static of(packet: Encoder): Callbacks | undefined {
    return packet.callbacks && new Callbacks([...packet.callbacks.keys()]);
  }

  /** Answers a worker's `Callback`. A call that has ended has no `callbacks`. */
  static answer(message: Message, worker: SupervisedWorker, callbacks: Callbacks | undefined): void {
    if (callbacks) callbacks.accept(message, worker);
    else refuse(worker, message.id, message.failure?.error ?? callHasEnded());
  }

  static areHeld(): boolean {
    return held.size > 0;
  }

  /** Call when a blocking wait makes no progress: what it waits for may be waiting for one of these. */
  static runHeld(): void {
    for (const callbacks of held)
      if (callbacks.next < callbacks.backlog.length) callbacks.run(callbacks.backlog[callbacks.next++]);
  }

  /** Gives a function that ends the callbacks that begin after this call, and refuses those left unanswered. */
  static checkpoint(): () => void {
    const depth = running.length;
    return () => {
      for (const callbacks of running.splice(depth)) {
        const unanswered = callbacks.backlog.splice(0).slice(Math.max(callbacks.next - 1, 0));
        callbacks.next = 0;
        held.delete(callbacks);
        for (const { id } of unanswered) refuse(callbacks.worker, id, callHasEnded());
      }
    };
  }

  /** Runs the callback now, or after the one that is running. */
  accept(message: Message, worker: SupervisedWorker): void {
    this.worker = worker;
    this.backlog.push(message);
    if (running.includes(this)) return void held.add(this);
    const finish = Callbacks.checkpoint();
    running.push(this);
    try {
      while (this.next < this.backlog.length) this.run(this.backlog[this.next++]);
      this.backlog.length = 0;
    } finally {
      finish();
    }
  }

  private run({ id, values: [, position, ...values] }: Message): void {
    const { worker } = this;
    try {
      const result = this.around(() => Reflect.apply(this.functions[position as number], undefined, values), worker);
      if (typeof (result as PromiseLike<unknown> | undefined)?.then !== 'function') return reply(worker, id, result);
      const promise = Promise.resolve(result);
      if (!this.onPromise) {
        promise.catch(() => {});
        throw typeError(
          'A callback returned a promise, which cannot settle while its caller is blocked.',
          'ERR_INVALID_RETURN_VALUE',
        );
      }
      const answered = promise.then(
        (value) => reply(worker, id, value),
        (error) => refuse(worker, id, error),
      );
      this.onPromise(answered, worker);
    } catch (error) {
      refuse(worker, id, error);
    }
  }
}
