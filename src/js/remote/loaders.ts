/* What a worker has to know of the caller's way of loading modules. */
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { isNode } from '../base/internals';
import type { Target, TsRunner } from '../transport/protocol';
import { type Launch, threadFlags } from './launch';
import { inWorkingDirectory } from './target';

function tsxInUse(): string | undefined {
  const flags = [...process.execArgv, ...(process.env.NODE_OPTIONS?.split(' ') ?? [])];
  const flag = flags
    .map((word) => word.replace(/^--[\w-]+=/, ''))
    .find((word) => /^tsx(\/\w+)?$|[\\/]tsx[\\/]dist[\\/]/.test(word));
  if (flag === undefined) return undefined;
  return flag.startsWith('file:') ? fileURLToPath(flag) : flag.startsWith('tsx') ? inWorkingDirectory() : flag;
}

function plugAndPlay(): string | undefined {
  try {
    return process.versions.pnp && createRequire(inWorkingDirectory()).resolve('pnpapi');
  } catch {
    return undefined;
  }
}

export function loaderSettings(
  target: Target,
  tsRunner: TsRunner | undefined,
  execArgv: string[] | undefined,
): Pick<Launch, 'setup' | 'execArgv'> {
  const setup = { target, tsRunner, tsx: tsxInUse(), pnp: plugAndPlay() };
  // From 22.7 to 22.17, Node handles TypeScript only if it is told to.
  const needsFlag =
    isNode &&
    target.kind !== 'inline' &&
    /\.[cm]?ts$/.test(target.specifier) &&
    (tsRunner === 'node' || (!tsRunner && !setup.tsx)) &&
    /^22\.([7-9]|1[0-7])\./.test(process.versions.node);
  return {
    setup,
    execArgv: needsFlag
      ? ['--experimental-transform-types', ...(execArgv ?? threadFlags())]
      : execArgv && [...execArgv],
  };
}
