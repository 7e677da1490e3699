import { typeError } from '../base/errors';
import { WORKER_FILE } from '../transport/protocol';
import { evaluateAt, INLINE_FILE } from './resolve';

/** What esbuild and Vite write into the functions they compile. */
const COMPILER_HELPERS = 'const __name = (f) => f, __vite_ssr_dynamic_import__ = (s) => import(s);';

export function compileInline(source: string, from: string): unknown {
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

/** A synchronized function has no way to say `new`. */
export function explainClass(error: unknown): void {
  if (
    error instanceof TypeError &&
    error.message.endsWith("without 'new'") &&
    /^\s+at .*/m.exec(error.stack ?? '')?.[0].includes(WORKER_FILE)
  )
    error.message += '. For functions and classes, use importSync.';
}

/** Explains the ReferenceError of an inline function that reached for its closure. */
export function explainOuterVariable(error: unknown): void {
  if (!(error instanceof ReferenceError) || !error.message.endsWith(' is not defined')) return;
  if (!/^\s+at .*/m.exec(error.stack ?? '')?.[0].includes(INLINE_FILE)) return;
  const advice =
    "Pass the value as an argument or in the 'globals' option, or import it inside the function. If the name " +
    'is not yours, nyc or a compiler has rewritten the function: move it to a module of its own.';
  const message =
    `${error.message}. An inline function runs in a worker, where only its source text arrives and outer ` +
    `variables do not exist. ${advice}`;
  error.stack = error.stack?.replace(error.message, () => message);
  Object.assign(error, { message, code: 'ERR_SYNC_OUTER_VARIABLE' });
}
