import { isNode } from './internals';
import { native } from './native';

// Loading the module costs start-up time, so it is only for where the globals are not Node's, as in jsdom.
const timers = isNode && 'setImmediate' in globalThis ? globalThis : (require('node:timers') as typeof globalThis);

// Taken now, so that fake timers installed later do not reach them.
export const { setTimeout, clearTimeout, setImmediate } = timers;
export const { nextTick } = process;

/** A wait that spins while that pays, but never sleeps. */
export const LINGER = -1;

/** The moment at which `timeout` milliseconds from now are over. */
export function deadlineAfter(timeout: number): number {
  return timeout === Infinity || timeout === 0 ? timeout : native.now() + timeout;
}

/** The milliseconds until a deadline, or 0 once it has passed. Native waits cut this into slices. */
export function timeLeft(deadline: number): number {
  return deadline === Infinity || deadline === 0 ? deadline : Math.max(0, deadline - native.now());
}

/** Repeats a wait of one slice until it succeeds or the deadline passes. Tries at least once. */
export function waitUntil(deadline: number, slice: (wait: number) => boolean): boolean {
  let left = timeLeft(deadline);
  while (!slice(left)) if ((left = timeLeft(deadline)) === 0) return false;
  return true;
}
