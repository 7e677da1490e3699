/* What a worker offers its caller: calls, or references. */
import { syncError } from '../base/errors';
import type { Message } from '../codec/format';
import type { Link } from '../transport/link';
import type { Pump } from './pump';
import type { StallWatch } from './stall';

export interface Service {
  /** Whether only the event loop can move things on. The link then does not keep it alive, so that we see it run empty. */
  readonly isAwaiting: boolean;
  receive(wait: number): Message | undefined;
  handle(message: Message): void;
  /** The worker is about to wait in its event loop. */
  onRest?(): void;
  /** The loop has nothing referenced left. Returns true if that is as it should be. */
  onEmpty?(): boolean;
  /** Nothing can wake the loop any more. */
  onStall(): void;
  onCallerExit?(): void;
  /** Returns true if it has told the caller of the error that ends this worker. */
  reportFatal?(error: unknown): boolean;
}

/** What a service may use. */
export interface Runtime {
  readonly link: Link;
  readonly pump: Pump;
  readonly stallWatch: StallWatch;
  receiveFromLink(wait: number): Message | undefined;
  /** Blocks for the next message, and ends the worker if the caller is gone. */
  next(): Message;
  handle(message: Message): void;
}

export function neverSettles(
  what: string,
  advice = 'Look for a path on which neither resolve nor reject is called.',
): Error {
  const reason = 'the worker has no timer, I/O or other work left that could resolve it';
  return syncError('ERR_SYNC_NEVER_SETTLED', `${what} can never settle: ${reason}. ${advice}`);
}
