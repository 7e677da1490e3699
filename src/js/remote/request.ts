/* What every way of calling a worker has in common: encoding a request, and reading its answer. */
import { cloneError, isCloneError, syncError } from '../base/errors';
import { encode, type Encoder } from '../codec/encoder';
import type { Message } from '../codec/format';
import { isError, rebuildThrown, type Thrown } from '../codec/thrown';
import { type Ask, WORKER_FILE } from '../transport/protocol';

let lastId = 0;

/** Ids stay small integers for V8. A reply would have to be a billion calls late to be mistaken. */
export function nextId(): number {
  return (lastId = (lastId % 0x3fffffff) + 1);
}

export function explainUnsendable(error: unknown): unknown {
  return isCloneError(error) ? cloneError(`Cannot serialize request data: ${error.message}`) : error;
}

export function encodeRequest(kind: Ask, id: number, head: unknown, rest: readonly unknown[]): Encoder {
  try {
    return encode(kind, id, head, rest);
  } catch (error) {
    throw explainUnsendable(error);
  }
}

/** What an answer that is no result throws. */
export function thrownBy({ values, failure }: Message): unknown {
  return failure ? failure.error : rebuildThrown(values[0] as Thrown);
}

export function timedOut(timeout: number, prefix = ''): Error {
  return syncError('ERR_SYNC_TIMEOUT', `${prefix}The call did not finish within its 'timeout' of ${timeout} ms.`);
}

/** Replaces our own frames in an error's stack with those of the code that called `entry`. */
export function withCallerFrames(error: unknown, entry: Function): unknown {
  if (!isError(error) || typeof error.stack !== 'string') return error;
  const caller = { stack: '' };
  Error.captureStackTrace(caller, entry);
  let isPastOurs = false;
  const lines = error.stack.split('\n').filter((line) => {
    if (!/^\s+at /.test(line)) return true;
    isPastOurs ||= line.includes(WORKER_FILE);
    return !isPastOurs || !(line.includes(WORKER_FILE) || line.includes('node:'));
  });
  const frames = String(caller.stack).split('\n').slice(1);
  Reflect.set(error, 'stack', [...lines, ...frames].join('\n'));
  return error;
}
