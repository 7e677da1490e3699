/* Calls that begin without blocking. */
import types = require('node:util/types');
import { timeoutOf, type TimeoutOptions } from '../base/check';
import { show, syncError, typeError } from '../base/errors';
import { onSettled } from '../base/internals';
import { deadlineAfter } from '../base/time';
import { Op } from '../references/protocol';
import { referenceOf } from '../references/reference';
import type { AwaitedReference } from '../references/types';
import type { ImportSession } from './import-session';
import { Job } from './job';
import { starters } from './mirror';

type Waited<T> = T extends Job<infer Result> ? Result : AwaitedReference<T>;

/**
 * Begins a call of a synchronized function, or of a function from `importSync`. Its `this` is the object that it
 * was read from. Does not block.
 */
export function start<Values extends unknown[], Result>(
  fn: (...values: Values) => Result,
  ...values: Values
): Job<Result> {
  const reference = typeof fn === 'function' ? referenceOf(fn) : undefined;
  if (reference) {
    const receiver = reference.readFrom ?? undefined;
    reference.expectUnreleased();
    reference.readFrom = undefined;
    return new Job((reference.holder as ImportSession).start(Op.Apply, reference, [receiver, ...values]));
  }
  const starter = starters.get(fn);
  if (starter) return new Job(starter(values));
  throw typeError(`'fn' should be a synchronized function, or a function from importSync, got ${show(fn)}.`);
}

function settledAlready(promise: Promise<unknown>): unknown {
  let outcome: [boolean, unknown] | undefined;
  onSettled(promise, (...settled) => (outcome = settled));
  if (!outcome)
    throw syncError(
      'ERR_SYNC_DEADLOCK',
      'This promise belongs to the calling thread, and cannot settle while that is blocked.',
    );
  if (outcome[0]) return outcome[1];
  throw outcome[1];
}

function asJob(value: unknown): unknown {
  const reference = referenceOf(value);
  if (!reference) return types.isPromise(value) ? settledAlready(value) : value;
  const isThenable = typeof (value as PromiseLike<unknown>).then === 'function';
  return isThenable ? new Job((reference.holder as ImportSession).start(Op.Await, reference, [])) : value;
}

/** Blocks for the results of jobs or thenable references, in order, and throws the first failure. Other items stay as they are. */
export function wait<const T extends readonly unknown[]>(
  jobs: T,
  options?: TimeoutOptions,
): { -readonly [Key in keyof T]: Waited<T[Key]> };
/** Blocks for the result of a job, or of a reference to a thenable. After a `timeout` the job goes on. */
export function wait<T>(job: T, options?: TimeoutOptions): Waited<T>;
export function wait(given: unknown, options?: TimeoutOptions): unknown {
  const timeout = timeoutOf(options);
  const deadline = deadlineAfter(timeout);
  function resultOf(item: unknown): unknown {
    if (!Job.is(item)) return item;
    const outcome = Job.outcomeOf(item, deadline, wait);
    if (outcome) return outcome();
    throw syncError(
      'ERR_SYNC_TIMEOUT',
      `The job did not finish within ${timeout} ms. It goes on, and can be waited for again.`,
    );
  }
  return Array.isArray(given) ? Array.from(given, asJob).map(resultOf) : resultOf(asJob(given));
}
