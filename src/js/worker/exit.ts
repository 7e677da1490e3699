import { wrapProcessEmit } from '../base/internals';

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

/** Calls `report` when this thread ends in any way that still runs JS, after the module's own listeners. */
export function onEnding(report: (ending: Ending) => void): void {
  const reportExit = (code: unknown): void => report({ exitCode: Number(process.exitCode ?? code ?? 0), fatal });
  const isWrapped = wrapProcessEmit((event, [first], emit) => {
    const isHandled = (): boolean =>
      process.listenerCount('uncaughtException') > 0 || process.hasUncaughtExceptionCaptureCallback();
    if (event === 'uncaughtExceptionMonitor' && !isHandled()) fatal ??= { error: first };
    try {
      return emit();
    } catch (error) {
      // A handler of uncaught errors that throws ends the thread without an 'exit' event.
      if (event === 'uncaughtException') report({ exitCode: 7, fatal: { error } });
      throw error;
    } finally {
      if (event === 'exit') reportExit(first);
    }
  });
  if (isWrapped) return;

  const { on } = process as NodeJS.EventEmitter;
  for (const event of ['uncaughtException', 'unhandledRejection'])
    on.call(process, event, (error) => process.listenerCount(event) === 1 && die(error));
  on.call(process, 'exit', reportExit);
  process.on('newListener' as never, (event: string, listener: unknown) => {
    if (event === 'exit' && listener !== reportExit) queueMicrotask(moveLast);
  });
  const moveLast = (): unknown => process.off('exit', reportExit).on('exit', reportExit);
  process.exit = (code) => (moveLast(), exit(code));
}
