/*
 * `withTimeout` stops JS wherever it is, and runs no `finally`. So code that must tidy up registers
 * that here while it is at risk.
 */

let depth = 0;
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

/** Gives a pending interruption its chance: V8 looks for one on entering a function that is not inlined. */
export function pause(): 0 {
  return Reflect.apply(zero, undefined, []);
}

const zero = new Proxy((): 0 => 0, {});

/** Runs `section`, which returns whether it was interrupted. If so, what it left undone is tidied up. */
export function interruptibly(section: () => boolean): void {
  const [outerDepth, mark] = [depth++, registrations];
  let wasInterrupted = false;
  try {
    wasInterrupted = section();
  } finally {
    depth = outerDepth;
  }
  const due = wasInterrupted ? [...cleanups].filter(([, number]) => number > mark).reverse() : [];
  for (const [cleanup] of due) if (cleanups.delete(cleanup)) cleanup();
  if (depth === 0) cleanups.clear();
}
