import type { ResourceLimits } from 'node:worker_threads';
import { identity } from '../transport/identity';
import type { Link } from '../transport/link';
import type { Setup } from '../transport/protocol';

/** All it takes to start a worker, and to start it again. */
export interface Launch {
  setup: Setup;
  isolation?: 'thread' | 'process';
  globals?: unknown;
  env?: NodeJS.ProcessEnv;
  execArgv?: string[];
  resourceLimits?: ResourceLimits;
}

/** What a worker runs in. */
export interface Host {
  readonly link: Link;
  /** Passes on output that was written before the link was ready. */
  catchUp(): void;
  /** The error for a worker that ended without last words. */
  explain(): unknown;
  stop(): void;
}

export function moduleOf({ setup: { target } }: Launch): string | undefined {
  return target.kind === 'inline' ? undefined : target.specifier;
}

const PRELOAD = /^(-r|--require|--import)(=|$)/;
/** Yarn's preload is what makes packages resolve. */
const NEEDED = /\.pnp\.c?js"?$/;

function withoutPreloads(flags: string[]): string[] {
  const kept = [];
  for (let index = 0; index < flags.length; index++) {
    const flag = flags[index];
    const words = PRELOAD.test(flag) && !flag.includes('=') ? [flag, flags[++index]] : [flag];
    if (!PRELOAD.test(flag) || NEEDED.test(words.at(-1)!)) kept.push(...words);
  }
  return kept;
}

/**
 * The environment and flags for a new worker, where `undefined` inherits. Inheriting is the only
 * way for V8 flags to pass: a Worker refuses them in `execArgv`.
 */
export function inheritance({ env, execArgv }: Launch): Pick<Launch, 'env' | 'execArgv'> {
  if (identity()?.started !== false) return { env, execArgv };
  // A preload is calling us from inside one of our workers. Were the new worker to run the preloads
  // too, it would start another, without end.
  const { NODE_OPTIONS = '', ...rest } = env ?? process.env;
  const options = withoutPreloads(NODE_OPTIONS.match(/(?:[^\s"]|"(?:[^"\\]|\\.)*")+/g) ?? []);
  return {
    env: { ...rest, NODE_OPTIONS: options.join(' ') },
    execArgv: withoutPreloads(execArgv ?? threadFlags()),
  };
}

/** Those of our own flags that a Worker accepts in `execArgv` and that bear on loading modules. */
export function threadFlags(): string[] {
  const withValue = /^(-r|-C|--require|--import|--conditions|--loader|--experimental-loader)$/;
  const alone =
    /^--((require|import|conditions|loader|experimental-loader)=|preserve-symlinks|enable-source-maps|no-warnings|(no-)?experimental-(strip-types|transform-types|require-module|detect-module|vm-modules|import-meta-resolve))/;
  return process.execArgv.flatMap((flag, index, all) =>
    withValue.test(flag) ? [flag, all[index + 1]] : alone.test(flag) ? [flag] : [],
  );
}
