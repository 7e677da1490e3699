import { type MessagePort, workerData } from 'node:worker_threads';

/**
 * What marks a thread as one of our workers. Every copy of this package in that thread sees the same
 * object, and sees it already while preloads run.
 */
export interface Identity {
  /** The specifier of the module that this worker serves. */
  module: string | undefined;
  /** False while Node still runs preloads. */
  started: boolean;
  /** Takes the function of a synckit worker. */
  register?(implementation: unknown): void;
  port?: MessagePort;
}

/** The first message on a new thread's port. */
export interface Welcome {
  /** The file of the caller's addon. */
  addon: string;
  memory: SharedArrayBuffer;
}

export function identity(): Identity | undefined {
  return workerData?.unawait;
}
