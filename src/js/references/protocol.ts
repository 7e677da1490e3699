/*
 * References go both ways: the caller holds the worker's objects, and the worker the caller's. Each side
 * sends the other operations, and blocks for their answers.
 *
 *   from the caller  Ask.Operation         `Op` + `OPS` times the id of the callback it is in, the target's id, operands
 *   its answer       Tell.Result, Thrown   the value, and for a method its slot in `method-cache.ts`
 *   from the worker  Tell.Callback         `Op`, the target's id, operands
 *   its answer       Ask.CallbackResult, Ask.CallbackThrown   the value, and the id that the caller goes back to waiting for
 */

/** The comments give the operands. Up to `Method`, each is the `Reflect` function of its name. */
export const enum Op {
  /** The key, and the receiver if that is not the target. */
  Get,
  /** The key, the value, and likewise the receiver. */
  Set,
  Has,
  DeleteProperty,
  OwnKeys,
  GetOwnPropertyDescriptor,
  DefineProperty,
  GetPrototypeOf,
  SetPrototypeOf,
  IsExtensible,
  PreventExtensions,
  /** `new.target` if that is not the target, then the arguments. */
  Construct,
  /** `this`, then the arguments. */
  Apply,
  /** The id of `this`, then the arguments. */
  Method,
  /** The options for `util.inspect`, and whether a copy will do in place of its text. */
  Inspect,
  Snapshot,
  Dispose,
  /** Of a thenable in the worker. Of a promise of the caller's, it asks for `Settled`, which comes first if it can. */
  Await,
  /** The reason. The target is the id under which the sender has exported its AbortSignal. */
  Abort,
  /** A `Target`. It has no target of its own. */
  Import,
}

export const OPS = 32;

/** Messages without an answer. The comments give their values. */
export const enum Notice {
  /** Ids, each followed by how many times it was received. */
  Release,
  /** The id of a value that was copied, and the change that was made to the copy. */
  Write,
  /** The sender's memory has grown while it lent objects. */
  Collect,
  /** From the worker: a bit for each slot of the method cache that no longer holds. */
  Stale,
  /** From the worker: what the caller blocks on is a promise. */
  Pending,
  /** From the caller: the id of the callback it is in, and a serial number. It waits for something else. */
  Idle,
  /** From the worker: that serial number. Nothing is left in its event loop. */
  Quiet,
  /** From the caller: the id of the callback it is in, and that of the job that it now blocks on. */
  Wait,
  /** From the caller: the id of the callback it is in. It will answer no later one. */
  Unwind,
  /** From the caller: the id of its promise, whether that is fulfilled, and the value. */
  Settled,
  /** From the worker: the error that is about to end it, which a callback has thrown. */
  Uncaught,
}

/** The first part of a `Special`. The comments give the others. */
export const enum Kind {
  /** For these four, an id. For a symbol also its description. */
  Object,
  Array,
  Function,
  Symbol,
  /** The id of something that is going back. The contents of an error are its properties. */
  Original,
  /** An id and a copy, whose changes are written back. */
  Watched,
  /** Its name in `intrinsics.ts`. */
  Intrinsic,
  /** The name of the global class whose prototype it is. */
  Prototype,
  /** The key for `Symbol.for`. */
  Registered,
  /** An id, the built-in class, the prototype, the name and the message. Its contents are its properties. */
  Error,
  /** An id. Only the caller's promises go like this. */
  Promise,
  /** An id, and a list that holds the reason if it is aborted. Only the caller's signals go like this. */
  Signal,
  /** The name of the class, the buffer, the offset and the length. */
  View,
  /** The name of a global class, and the argument for its constructor. */
  Rebuilt,
  /** Whether it has a prototype, and whether it is an array. Its contents are its entries. */
  Plain,
}

/** How deep calls and callbacks may nest. Either side's stack holds this many. */
export const MAX_NESTING = 200;

/** Faster than `unshift` or a spread, for the few operands that most operations have. */
export function prepend(first: unknown, rest: readonly unknown[]): unknown[] {
  const { length } = rest;
  if (length === 0) return [first];
  return length === 1 ? [first, rest[0]] : length === 2 ? [first, rest[0], rest[1]] : [first, ...rest];
}
