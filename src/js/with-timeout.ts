import { type Context, createContext, Script } from 'node:vm';
import { aFunction, aTimeout } from './base/check';
import { type Coded, syncError } from './base/errors';
import { interruptibly } from './base/interrupt';

let runner: { script: Script; context: Context } | undefined;

/** `vm`'s watchdog stops all JS that the script has called, wherever that was defined. */
function runWatched(job: () => void, timeout: number): boolean {
  const { script, context } = (runner ??= { script: new Script('job()'), context: createContext() });
  try {
    context.job = job;
    script.runInContext(context, { timeout });
    return false;
  } catch (error) {
    if ((error as Coded).code === 'ERR_SCRIPT_EXECUTION_TIMEOUT') return true;
    throw error;
  } finally {
    context.job = undefined;
  }
}

/**
 * Gives a function that runs `implementation` on this thread, and throws `ERR_SYNC_TIMEOUT` if that
 * takes more than `ms`. It is stopped where it is: its `catch` and `finally` blocks do not run.
 */
export function withTimeout<This, Values extends unknown[], Result>(
  implementation: (this: This, ...values: Values) => Result,
  ms: number,
): (this: This, ...values: Values) => Result {
  aFunction(implementation, 'implementation');
  aTimeout(ms, 'ms');
  if (ms >= 2 ** 32 - 1) return implementation;
  return function (...values) {
    let outcome = (): Result => {
      throw syncError('ERR_SYNC_TIMEOUT', `The function was stopped after ${ms} ms.`);
    };
    const job = (): void => {
      try {
        const result = implementation.apply(this, values);
        outcome = () => result;
      } catch (error) {
        outcome = () => {
          throw error;
        };
      }
    };
    interruptibly(ms, () => runWatched(job, Math.max(1, Math.ceil(ms))));
    return outcome();
  };
}
