/* Lets a worker load TypeScript, through Node itself or an installed runner. */
import { pathToFileURL } from 'node:url';
import { isNode } from '../base/runtime';
import type { TsRunner } from '../transport/protocol';
import { chooseRunner, isModule, TYPESCRIPT } from '../transport/runners';
import { importFrom, type Namespace, nodeModule } from './resolve';

/** Installs a runner's hooks in this worker, if `file` needs any, and says whether it did. `tsx` is a file of the caller's tsx. */
export async function prepareRunner(
  file: string,
  chosen: TsRunner | undefined,
  tsx: string | undefined,
): Promise<boolean> {
  const stripsTypes = !isNode || Boolean((process.features as { typescript?: unknown }).typescript);
  const recipe = chooseRunner(file, chosen, tsx, stripsTypes);
  // With none found we still try, because a loader that we do not know may be at work.
  if (!recipe) return false;
  const { place } = recipe;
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
