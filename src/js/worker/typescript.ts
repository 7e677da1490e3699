/* Lets a worker load TypeScript, through Node itself or an installed runner. */
import { existsSync, readFileSync } from 'node:fs';
import { dirname, extname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { syncError } from '../base/errors';
import { isNode } from '../base/runtime';
import type { TsRunner } from '../transport/protocol';
import { importFrom, type Namespace, nodeModule, tryResolve } from './resolve';

interface Recipe {
  /** The package to install. */
  name: string;
  /** What hooks `require`. */
  require?: string;
  /** What hooks `import`: a module that registers itself, or a loader. */
  import?: string;
  loader?: string;
}

/** In the order in which they are tried when none is named. */
const RECIPES: Partial<Record<TsRunner, Recipe>> = {
  tsx: { name: 'tsx', require: 'tsx/cjs' },
  'ts-node': { name: 'ts-node', require: 'ts-node/register', loader: 'ts-node/esm' },
  swc: { name: '@swc-node/register', require: '@swc-node/register', import: '@swc-node/register/esm-register' },
  oxc: { name: '@oxc-node/core', import: '@oxc-node/core/register' },
  'esbuild-register': { name: 'esbuild-register', require: 'esbuild-register', loader: 'esbuild-register/loader' },
  'esbuild-runner': { name: 'esbuild-runner', require: 'esbuild-runner/register' },
};

export const TYPESCRIPT = /\.[cm]?ts$/;

export function noRunner(file: string, name = 'tsx'): Error {
  const advice = `Install one with \`npm install --save-dev ${name}\`, or use Node 22.18 or later, which strips types itself.`;
  return syncError('ERR_SYNC_NO_TS_RUNNER', `No TypeScript runner was found for ${file}. ${advice}`);
}

function isModule(file: string): boolean {
  if (/\.[cm][jt]s$/.test(file)) return extname(file)[1] === 'm';
  for (let folder = dirname(file); ; folder = dirname(folder)) {
    const manifest = join(folder, 'package.json');
    if (existsSync(manifest))
      return JSON.parse(readFileSync(manifest, 'utf8').replace(/^\ufeff/, '')).type === 'module';
    if (folder === dirname(folder)) return false;
  }
}

/** Installs a runner's hooks in this worker, if `file` needs any, and says whether it did. `tsx` is a file of the caller's tsx. */
export async function prepareRunner(
  file: string,
  chosen: TsRunner | undefined,
  tsx: string | undefined,
): Promise<boolean> {
  const require = nodeModule().createRequire(file);
  const stripsTypes = !isNode || Boolean((process.features as { typescript?: unknown }).typescript);
  if (chosen === 'node' || chosen === 'bun') {
    if (stripsTypes || !TYPESCRIPT.test(file)) return false;
    throw noRunner(file);
  }
  if (!chosen && !tsx && (stripsTypes || !TYPESCRIPT.test(file) || require.extensions['.ts'])) return false;

  const places = [...(tsx ? [tsx] : []), file, join(process.cwd(), '[worker]')];
  const find = (recipe: Recipe): string | undefined =>
    places.find((place) => tryResolve(place, recipe.require ?? recipe.name));
  const recipe = chosen ? RECIPES[chosen]! : Object.values(RECIPES).find(find);
  // With none found we still try, because a loader that we do not know may be at work.
  if (!recipe) return false;
  const place = find(recipe);
  if (!place) throw noRunner(file, recipe.name);

  const needsImportHooks = isModule(file) || !recipe.require;
  if (recipe.name === 'tsx') {
    // tsx's own entry registers its import hooks on the main thread only.
    nodeModule().createRequire(place)(recipe.require!);
    ((await importFrom([place], 'tsx/esm/api')).register as () => void)();
  } else if (needsImportHooks && recipe.import) await importFrom([place], recipe.import);
  else if (needsImportHooks && recipe.loader) nodeModule().register(recipe.loader, pathToFileURL(place));
  else nodeModule().createRequire(place)(recipe.require!);
  return true;
}

/** Loads a CommonJS TypeScript file through a `require` hook. `undefined` for any other file. */
export function requireTypeScript(file: string): Namespace | undefined {
  if (!TYPESCRIPT.test(file) || !isNode) return undefined;
  const require = nodeModule().createRequire(file);
  if (!require.extensions['.ts'] || isModule(file)) return undefined;
  const exports = require(file);
  return exports?.__esModule ? exports : { ...exports, default: exports };
}
