/* Loads the code that a worker serves. */
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import type { Coded } from '../base/errors';
import { identity } from '../transport/identity';
import { type GlobalShim, type Setup, type Target } from '../transport/protocol';
import { compileInline } from './inline';
import { importFrom, type Namespace, nodeModule, tryResolve } from './resolve';
import { noRunner, prepareRunner, requireTypeScript, TYPESCRIPT } from './typescript';

/** Sets up Yarn's Plug'n'Play, unless the worker has inherited it. */
function usePlugAndPlay(api: string): void {
  if (!process.versions.pnp) nodeModule().createRequire(api)(api).setup();
  const loader = join(dirname(api), '.pnp.loader.mjs');
  const isInherited = `${process.execArgv} ${process.env.NODE_OPTIONS}`.includes('.pnp.loader.mjs');
  if (!isInherited && existsSync(loader)) nodeModule().register(pathToFileURL(loader));
}

/** Installs the hooks that loading needs. They start threads of their own, which are no user code. */
export async function prepare(setup: Setup): Promise<void> {
  if (setup.pnp) usePlugAndPlay(setup.pnp);
  await prepareFor(setup.target, setup);
}

let hasRunner = false;

export async function prepareFor(target: Target, { tsRunner, tsx }: Setup): Promise<void> {
  const file = target.kind === 'inline' ? target.from : (fileOf(target.specifier) ?? target.from[0]);
  if (file && !hasRunner && (tsRunner || tsx || TYPESCRIPT.test(file)))
    hasRunner = await prepareRunner(file, tsRunner, tsx);
}

function fileOf(specifier: string): string | undefined {
  return specifier.startsWith('file:') ? fileURLToPath(specifier) : undefined;
}

async function loadUrl(url: string): Promise<Namespace> {
  const file = fileOf(url) ?? '';
  try {
    return requireTypeScript(file) ?? (await importUrl(url));
  } catch (error) {
    throw TYPESCRIPT.test(file) && (error as Coded | undefined)?.code === 'ERR_UNKNOWN_FILE_EXTENSION'
      ? noRunner(file)
      : error;
  }
}

async function applyShim(file: string, { moduleName, globalName, named, conditional }: GlobalShim): Promise<void> {
  const path = tryResolve(file, moduleName);
  // A shim whose module is not installed is skipped.
  const module = await importFrom([file], moduleName).catch((error) => (path ? Promise.reject(error) : undefined));
  if (!module || !globalName || (conditional !== false && Reflect.get(globalThis, globalName))) return;
  const name = named?.trim() || 'default';
  Reflect.set(globalThis, globalName, named === null ? module : (module[name] ?? Object(module.default)[name]));
}

export async function load({ target, shims = [] }: Pick<Setup, 'target' | 'shims'>): Promise<Namespace> {
  if (target.kind === 'inline') return { default: compileInline(target.source, target.from) };
  if (target.kind === 'module')
    return target.from.length > 0 ? importFrom(target.from, target.specifier) : loadUrl(target.specifier);

  for (const shim of shims) await applyShim(fileOf(target.specifier)!, shim);
  const registered = new Promise((resolve) => (identity()!.register = resolve));
  await loadUrl(target.specifier);
  return { default: await registered };
}
