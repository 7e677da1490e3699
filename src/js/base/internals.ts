/** Whether this is Node itself, and not another runtime with Node's API. */
export const isNode = !process.versions.bun && !process.versions.deno;

/**
 * Reads a property that Node keeps under a private symbol, own or inherited. None of these is
 * public API, so every caller copes with `undefined`.
 */
export function internal<T>(object: object, description: string): T | undefined {
  for (let holder: object | null = object; holder; holder = Object.getPrototypeOf(holder)) {
    const symbol = Object.getOwnPropertySymbols(holder).find((key) => key.description === description);
    if (symbol) return Reflect.get(object, symbol) as T;
  }
  return undefined;
}
