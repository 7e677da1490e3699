import { isLimited, timeToInterruption } from './interrupt';
import { native } from './native';
import { builtin } from './runtime';

// Taken now, so that fake timers installed later do not reach them. The globals may be those of jsdom.
export const { setTimeout, clearTimeout, setImmediate } = builtin('node:timers');
export const { nextTick } = process;

/** A wait that spins while that pays, but never sleeps. */
export const LINGER = -1;

/** The moment at which `timeout` milliseconds from now are over. */
export function deadlineAfter(timeout: number): number {
  return timeout === Infinity || timeout === 0 ? timeout : native.now() + timeout;
}

/** The milliseconds until a deadline, or 0 once it has passed. */
export function timeLeft(deadline: number): number {
  return deadline === Infinity || deadline === 0 ? deadline : Math.max(0, deadline - native.now());
}

/** Work that cannot be left to the event loop while this thread is blocked, because the wait may depend on it. */
export const whileBlocked = new Set<() => void>();
const WHILE_BLOCKED_MS = 2;

/**
 * Every blocking loop calls this before each wait. It gives the most that the wait may take, and 0 at
 * the deadline. `own` is the entry of `whileBlocked` whose work the loop does itself.
 */
export function nextWait(deadline: number, own?: () => void): number {
  let most = Infinity;
  if (whileBlocked.size > 0) {
    for (const work of whileBlocked) {
      if (work === own) continue;
      work();
      most = WHILE_BLOCKED_MS;
    }
  }
  return Math.min(most, timeToInterruption(), timeLeft(deadline));
}

/** Whether a wait may do without `nextWait` and `guard`, because they would have nothing to do. */
export function isUndisturbed(own: () => void): boolean {
  return !isLimited() && (whileBlocked.size === 0 || (whileBlocked.size === 1 && whileBlocked.has(own)));
}

/** Repeats a wait of one slice until it succeeds or the deadline passes. Tries at least once. */
export function waitUntil(deadline: number, slice: (wait: number) => boolean): boolean {
  for (let wait; !slice((wait = nextWait(deadline)));) if (wait === 0) return false;
  return true;
}
