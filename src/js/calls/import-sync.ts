/* Modules whose objects stay in the worker, and are used through references. */
import { checkOptions } from '../base/check';
import { show, typeError } from '../base/errors';
import { guard, type Resettable } from '../base/interrupt';
import { Op } from '../references/protocol';
import { referenceOf } from '../references/reference';
import type { Copied, Remote } from '../references/types';
import { launchOf, WORKER_OPTIONS, type WorkerOptions } from '../remote/options';
import { importTarget, type ModuleId } from '../remote/target';
import type { AnyModule } from '../remote/types';
import { ImportSession } from './import-session';

/** By their options. */
const sessions = new Map<string, ImportSession>();

/** Under a short limit of `withTimeout`, no import would ever get to start its worker. */
const starting = (open: () => unknown): Resettable => ({ checkpoint: () => open });

/**
 * Imports a module in a worker, and gives a reference to its namespace. Use it as you would the module,
 * but without `await`. Blocks until it has loaded.
 */
export function importSync<M = AnyModule>(module: ModuleId, options?: WorkerOptions): Remote<M> {
  const checked = checkOptions(options, WORKER_OPTIONS);
  const { timeout = Infinity } = checked;
  const target = importTarget(module, importSync);
  const { launch, key } = launchOf(target, checked, `${timeout}`);
  const terminals = [process.stdout, process.stderr].map(({ isTTY, columns, rows }) =>
    isTTY ? { columns, rows } : undefined,
  );
  launch.setup.program = { argv: [...process.argv], terminals };
  function open(): ImportSession {
    const known = key === undefined ? undefined : sessions.get(key);
    known?.worker.ensureResponsive();
    if (known?.isIdle) known.worker.drain();
    const session = known?.isAlive ? known : new ImportSession(launch, timeout);
    if (key !== undefined) sessions.set(key, session);
    return session;
  }
  guard(starting(open));
  return open().request(Op.Import, { id: 0 }, [target], importSync) as Remote<M>;
}

/** A snapshot of what a reference stands for, in one trip. Instances become plain objects. Any other value is returned. Blocks. */
export function copy<T>(reference: T): Copied<T> {
  return (referenceOf(reference)?.request(Op.Snapshot, [], copy) ?? reference) as Copied<T>;
}

/** Lets the worker free the object now. Any later use of the reference is `ERR_SYNC_CLOSED`. Does not block. */
export function release(reference: object): void {
  const found = referenceOf(reference);
  if (!found) throw typeError(`'reference' should come from importSync, got ${show(reference)}.`);
  (found.holder as ImportSession).release(found);
}
