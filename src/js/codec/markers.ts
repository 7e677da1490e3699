import { aFunction, anArray } from '../base/check';

// A registered symbol, because a worker's module loads its own copy of this package.
export const TRANSFER = Symbol.for('unawait.transfer');

export const CALLBACK = Symbol.for('unawait.callback');

export class Transfer {
  readonly [TRANSFER] = true;

  constructor(
    readonly value: unknown,
    readonly list: readonly object[],
  ) {}
}

/**
 * Marks an argument or result so that the buffers and ports in `transferList` are moved, not copied.
 * Pass on what this returns: it is a marker that arrives as `value`. Does not block.
 */
export function transfer<T>(value: T, transferList: readonly object[]): T {
  anArray(transferList, 'transferList');
  return new Transfer(value, transferList) as T;
}

/**
 * Lets a function be part of a call's arguments. The worker gets an async function that runs
 * `implementation` on the caller's thread, for as long as the call lasts. Does not block.
 */
export function callback<Values extends unknown[], Result>(
  implementation: (...values: Values) => Result,
): (...values: Values) => Promise<Awaited<Result>> {
  aFunction(implementation, 'implementation');
  const local = async (...values: Values): Promise<Awaited<Result>> => await implementation(...values);
  return Object.assign(local, { [CALLBACK]: implementation });
}
