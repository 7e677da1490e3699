/* Finds what the worker may be waiting for that only the caller's event loop can bring, while that is blocked. */
import { EventEmitter } from 'node:events';
import type { Readable, Writable } from 'node:stream';
import types = require('node:util/types');
import { syncError } from '../base/errors';
import type { Lent } from '../references/tables';

export interface Suspect {
  what: string;
  /** Whether the worker is known to listen to it. */
  isCertain: boolean;
}

function examine(value: unknown, isAwaited: boolean): Suspect | undefined {
  if (isAwaited) return { what: 'a promise', isCertain: true };
  if (Object(value) !== value || types.isProxy(value)) return undefined;
  if (value instanceof AbortSignal) return value.aborted ? undefined : { what: 'an AbortSignal', isCertain: false };
  if (!(value instanceof EventEmitter) || value === process.stdout || value === process.stderr) return undefined;
  const stream = value as Partial<Readable & Writable> & EventEmitter;
  const isRead = stream.readable && stream.readableFlowing !== null;
  const isWritten = stream.writableNeedDrain || (stream.writableEnded && !stream.writableFinished);
  if (isRead || isWritten) return { what: 'a stream', isCertain: true };
  return value.eventNames().length > 0 ? { what: 'an EventEmitter', isCertain: false } : undefined;
}

/** `awaited` are the ids of the promises that the worker listens to. Only what it has used `since` is certain. */
export function findSuspect(lent: Lent, awaited: Set<number>, since: number): Suspect | undefined {
  let likely: Suspect | undefined;
  for (const { id, value, usedAt } of lent.byId.values()) {
    const suspect = examine(value, awaited.has(id));
    if (suspect?.isCertain && usedAt >= since) return suspect;
    if (suspect && (suspect.isCertain || usedAt >= since)) likely ??= { ...suspect, isCertain: false };
  }
  return likely;
}

export function deadlock({ what, isCertain }: Suspect): Error {
  return syncError(
    'ERR_SYNC_DEADLOCK',
    `The worker ${isCertain ? 'waits' : 'may be waiting'} for ${what} of the calling thread, whose event loop is blocked. ` +
      "Make that object in the worker, through importSync. To limit a wait, use the 'timeout' option.",
  );
}
