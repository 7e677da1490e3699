import type { ResourceLimits } from 'node:worker_threads';
import { aNumber, anObject, aTimeout, type Check, checkOptions, strings } from '../base/check';
import { snapshot } from '../codec/snapshot';
import type { Target } from '../transport/protocol';
import type { Launch } from './launch';
import { keyOf } from './target';

export interface WorkerOptions {
  /** Milliseconds after which a call throws `ERR_SYNC_TIMEOUT`. By default a call waits for ever. */
  timeout?: number;
  /** The worker's whole `process.env`. By default a copy of the caller's. */
  env?: Record<string, string | undefined>;
  /** The worker's Node flags. By default the caller's. */
  execArgv?: string[];
  /** As for a `Worker`. */
  resourceLimits?: ResourceLimits;
  /** Values that are cloned into the worker's `globalThis` before the module loads. */
  globals?: Record<string, unknown>;
}

const LIMITS = {
  maxYoungGenerationSizeMb: aNumber,
  maxOldGenerationSizeMb: aNumber,
  codeRangeSizeMb: aNumber,
  stackSizeMb: aNumber,
};

export const WORKER_OPTIONS: Record<keyof WorkerOptions, Check> = {
  timeout: aTimeout,
  env: anObject,
  execArgv: strings,
  resourceLimits: (value, name) => {
    anObject(value, name);
    checkOptions(value as ResourceLimits, LIMITS);
  },
  globals: anObject,
};

/** Snapshots checked options. Launches with the same `key` can share a worker. */
export function launchOf(target: Target, options: WorkerOptions): { launch: Launch; key: string | undefined } {
  const { env, execArgv, resourceLimits, globals } = options;
  const entries = env && Object.entries(env).filter(([, value]) => value !== undefined);
  const launch: Launch = {
    setup: { target },
    env: entries && Object.fromEntries(entries.map(([name, value]) => [name, String(value)])),
    execArgv: execArgv && [...execArgv],
    resourceLimits: resourceLimits && { ...resourceLimits },
  };
  const key = JSON.stringify([keyOf(target), { ...launch, setup: undefined }]);
  if (!globals) return { launch, key };

  let content: string | undefined;
  launch.globals = snapshot(globals, ({ bytes, length, hosts }) => {
    // Host objects, such as shared memory, cannot be compared.
    if (hosts.length === 0) content = bytes.latin1Slice(0, length);
  });
  return { launch, key: content && key + content };
}
