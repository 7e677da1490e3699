/* The caller's promises and AbortSignals. Node checks the brand of both, so each is a real one here that follows its original. */
import { getEventListeners } from 'node:events';

export interface Settlers {
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

/** Asks for its outcome only when someone listens, so that a rejection stays the caller's to handle until then. */
export class CallersPromise extends Promise<unknown> {
  #ask: (() => void) | undefined;

  static override get [Symbol.species](): PromiseConstructor {
    return Promise;
  }

  static following(ask: (settlers: Settlers) => void): CallersPromise {
    let settlers: Settlers;
    const promise = new CallersPromise((resolve, reject) => (settlers = { resolve, reject }));
    promise.#ask = () => ask(settlers);
    return promise;
  }

  // oxlint-disable-next-line unicorn/no-thenable -- it is a promise
  override then<A = unknown, B = never>(
    onValue?: ((value: unknown) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    const ask = this.#ask;
    this.#ask = undefined;
    ask?.();
    return super.then(onValue, onError);
  }
}

export class CallersSignals {
  private readonly controllers = new WeakMap<object, AbortController>();
  /** A listener alone does not keep a signal from being collected. */
  private readonly kept = new Set<AbortSignal>();

  /** `reasons` holds the reason if the signal is aborted already. */
  create(reasons: unknown[]): AbortSignal {
    if (reasons.length > 0) return AbortSignal.abort(reasons[0]);
    const controller = new AbortController();
    this.controllers.set(controller.signal, controller);
    this.kept.add(controller.signal);
    return controller.signal;
  }

  abort(signal: object | undefined, reason: unknown): void {
    if (signal) this.controllers.get(signal)?.abort(reason);
  }

  sweep(): void {
    for (const signal of this.kept)
      if (signal.aborted || getEventListeners(signal, 'abort').length === 0) this.kept.delete(signal);
  }
}
