import { Script } from 'node:vm';
import { isNode } from '../base/internals';

declare const BUNDLED_WORKER: string;

/**
 * `worker/main.ts`, bundled as the expression of a function. As a string it survives any bundler,
 * which a file would not. `worker/parameters.d.ts` says what the function takes.
 */
export const WORKER_SOURCE = BUNDLED_WORKER;

let compiled: Uint8Array | undefined;

/** V8's code for `WORKER_SOURCE`. A thread that cannot use it compiles the source itself. */
export function compiledWorker(): Uint8Array | undefined {
  return isNode ? (compiled ??= new Script(WORKER_SOURCE).createCachedData()) : undefined;
}
