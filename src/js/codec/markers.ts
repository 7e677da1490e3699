import { anArray } from '../base/check';

// A registered symbol, because a worker's module loads its own copy of this package.
export const TRANSFER = Symbol.for('unawait.transfer');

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
