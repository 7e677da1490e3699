// oxlint-disable-next-line no-explicit-any -- only `any` lets every function match
type Any = any;

export type AnyFunction<Result = Any> = (...values: Any[]) => Result;
/** The type of a module about which nothing was said. */
export type AnyModule = Record<string, Any>;

/** What a blocking call returns for a function that returns `T`. A stream becomes an iterator. */
export type Returned<T> = Iterated<Awaited<T>>;

type Iterated<T> = 0 extends 1 & T
  ? T
  : T extends AsyncGenerator<infer Item, infer Last, infer Sent>
    ? Generator<Item, Last, Sent>
    : T extends AsyncIterable<infer Item>
      ? Generator<Item, unknown, undefined>
      : T;

/** `(a: string) => Promise<number>` becomes `(a: string) => number`. */
export type SynchronizedFunction<F extends AnyFunction = AnyFunction> = (
  ...values: Parameters<F>
) => Returned<ReturnType<F>>;

type Cloned =
  Date | RegExp | Error | ReadonlyMap<Any, Any> | ReadonlySet<Any> | readonly Any[] | ArrayBufferLike | ArrayBufferView;

/** An export as the caller sees it. */
export type Synchronized<T> = 0 extends 1 & T
  ? T
  : T extends AnyFunction
    ? SynchronizedFunction<T>
    : T extends PromiseLike<unknown>
      ? Awaited<T>
      : T extends Cloned
        ? T
        : T extends object
          ? SynchronizedModule<T>
          : T;

export type SynchronizedModule<M = AnyModule> = { [Key in keyof M]: Synchronized<M[Key]> };

/** Only function members are wrapped. */
export type SynchronizedFunctions<T> = {
  [Key in keyof T]: T[Key] extends AnyFunction ? SynchronizedFunction<T[Key]> : T[Key];
};

/** A module that is callable if its default export is a function. */
export type CallableModule<M> = M extends { default: infer F extends AnyFunction }
  ? SynchronizedFunction<F> & SynchronizedModule<M>
  : SynchronizedModule<M>;
