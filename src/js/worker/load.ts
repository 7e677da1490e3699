import Module = require('node:module');
import { pathToFileURL } from 'node:url';
import { type Coded, messageOf, typeError } from '../base/errors';
import type { Target } from '../transport/protocol';

export type Namespace = Record<string, unknown>;

const INLINE_FILE = 'unawait:inline';

/** Evaluates an expression with the `require` and `import()` that `file` would have. */
function evaluateAt<T>(file: string, expression: string, prelude = ''): T {
  const internals = Module as unknown as { _nodeModulePaths(folder: string): string[] };
  const module = new Module(file) as Module & { _compile(code: string, file: string): void };
  module.filename = file;
  module.paths = internals._nodeModulePaths(module.path);
  module._compile(`'use strict';${prelude}module.exports = (${expression}\n);\n//# sourceURL=${INLINE_FILE}`, file);
  return module.exports;
}

/** Imports a specifier as the first of `files` that can find it would. */
export async function importFrom(files: string[], specifier: string): Promise<Namespace> {
  let notFound: unknown;
  for (const file of files) {
    const importHere = evaluateAt<(specifier: string) => Promise<Namespace>>(file, '(specifier) => import(specifier)');
    try {
      return await importHere(specifier);
    } catch (error) {
      if (!isNotFound(error, specifier, file)) throw error;
      notFound ??= error;
    }
    // Only `require` finds a path without its extension, or an export that is for `require` alone.
    const path = tryResolve(file, specifier);
    if (path) return importHere(pathToFileURL(path).href);
  }
  throw notFound;
}

/** Whether the specifier itself was not found, as opposed to something that its module imports. */
function isNotFound(error: unknown, specifier: string, file: string): boolean {
  const codes = /^(ERR_MODULE_NOT_FOUND|MODULE_NOT_FOUND|ERR_UNSUPPORTED_DIR_IMPORT|ERR_PACKAGE_PATH_NOT_EXPORTED)$/;
  const message = messageOf(error);
  return (
    codes.test((error as Coded | undefined)?.code ?? '') &&
    (message.includes(file) || message.includes(`'${specifier}'`))
  );
}

function tryResolve(file: string, specifier: string): string | undefined {
  try {
    return Module.createRequire(file).resolve(specifier);
  } catch {
    return undefined;
  }
}

/** What esbuild and Vite write into the functions they compile. */
const COMPILER_HELPERS = 'const __name = (f) => f, __vite_ssr_dynamic_import__ = (s) => import(s);';

function compileInline(source: string, from: string): unknown {
  let compiled: unknown;
  try {
    compiled = evaluateAt(from, source, COMPILER_HELPERS);
  } catch (error) {
    try {
      // The source of a method is no expression.
      [compiled] = Object.values(evaluateAt<object>(from, `{${source}\n}`, COMPILER_HELPERS));
    } catch {
      throw error;
    }
  }
  if (typeof compiled !== 'function') throw typeError('The inline source should be that of a function.');
  return compiled;
}

/** Explains the ReferenceError of an inline function that reached for its closure. */
export function explainOuterVariable(error: unknown): void {
  if (!(error instanceof ReferenceError) || !error.message.endsWith(' is not defined')) return;
  if (!/^\s+at .*/m.exec(error.stack ?? '')?.[0].includes(INLINE_FILE)) return;
  const message =
    `${error.message}. An inline function runs in a worker, where only its source text arrives and outer ` +
    "variables do not exist. Pass the value as an argument or in the 'globals' option, or import it inside the function.";
  error.stack = error.stack?.replace(error.message, () => message);
  Object.assign(error, { message, code: 'ERR_SYNC_OUTER_VARIABLE' });
}

export async function load(target: Target): Promise<Namespace> {
  if (target.kind === 'inline') return { default: compileInline(target.source, target.from) };
  return target.from.length === 0 ? import(target.specifier) : importFrom(target.from, target.specifier);
}
