/** Why this thread is ending. */
export interface Ending {
  exitCode: number;
  fatal: { error: unknown } | undefined;
}

const exit = process.exit.bind(process);
let fatal: Ending['fatal'];

/** Ends this worker, with `error` as the cause. */
export function die(error: unknown): void {
  fatal = { error };
  exit(1);
}

export function quit(): void {
  exit(0);
}

/**
 * Calls `report` when this thread ends in any way that still runs JS. It wraps `emit`, because a
 * listener could be removed, and would run before the module's own, whose output should arrive too.
 */
export function onEnding(report: (ending: Ending) => void): void {
  const emit = process.emit as (event: string, ...values: unknown[]) => boolean;
  process.emit = function (this: unknown, event: string, ...values: unknown[]): boolean {
    const isHandled = (): boolean =>
      process.listenerCount('uncaughtException') > 0 || process.hasUncaughtExceptionCaptureCallback();
    if (event === 'uncaughtExceptionMonitor' && !isHandled()) fatal ??= { error: values[0] };
    try {
      return emit.call(this, event, ...values);
    } catch (error) {
      // A handler of uncaught errors that throws ends the thread without an 'exit' event.
      if (event === 'uncaughtException') report({ exitCode: 7, fatal: { error } });
      throw error;
    } finally {
      if (event === 'exit') report({ exitCode: Number(process.exitCode ?? values[0] ?? 0), fatal });
    }
  } as typeof process.emit;
}
