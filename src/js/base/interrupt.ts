/*
 * `withTimeout` stops JS wherever it is, and runs no `finally`. So code that must tidy up registers
 * that here while it is at risk.
 */

import { native } from './native';
import { deadlineAfter, timeLeft } from './time';

/** Far more than it takes to construct a worker, and less than it takes one to start. */
const FRAGILE_MS = 20;

let depth = 0;
/** When the next interruption is due. */
let due = Infinity;
let registrations = 0;
/** Each clean-up, with the number of its registration. */
const cleanups = new Map<() => void, number>();

export function isInterruptible(): boolean {
  return depth > 0;
}

/** Registers `cleanup` if it could be needed. Pass the result to `withdraw` when it no longer is. */
export function ifInterrupted(cleanup: () => void): (() => void) | undefined {
  if (depth === 0) return undefined;
  cleanups.set(cleanup, ++registrations);
  return cleanup;
}

export function withdraw(cleanup: (() => void) | undefined): void {
  if (cleanup !== undefined) cleanups.delete(cleanup);
}

/**
 * Call before starting a worker. An interruption inside Node's constructors leaves half-made ports,
 * which crash the process when they close. So one that is near is waited for, and `start` runs after it.
 */
export function stayClearOfInterruption(start: () => void): void {
  if (timeLeft(due) > FRAGILE_MS) return;
  ifInterrupted(() => {
    try {
      start();
    } catch {
      // The next call meets the same error, and has a caller to throw it to.
    }
  });
  for (;;) native.sleep(pause() + 1);
}

/** Gives a pending interruption its chance: V8 looks for one on entering a function that is not inlined. */
export function pause(): 0 {
  return Reflect.apply(zero, undefined, []);
}

const zero = new Proxy((): 0 => 0, {});

/** Runs `section`, which returns whether it was interrupted after `ms`. If so, what it left undone is tidied up. */
export function interruptibly(ms: number, section: () => boolean): void {
  const [outerDepth, outerDue, mark] = [depth++, due, registrations];
  let wasInterrupted = false;
  try {
    due = Math.min(due, deadlineAfter(ms));
    wasInterrupted = section();
  } finally {
    [depth, due] = [outerDepth, outerDue];
  }
  const undone = wasInterrupted ? [...cleanups].filter(([, number]) => number > mark).reverse() : [];
  for (const [cleanup] of undone) if (cleanups.delete(cleanup)) cleanup();
  if (depth === 0) cleanups.clear();
}
