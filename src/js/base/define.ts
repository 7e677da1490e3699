/** Creates an own property. Assignment would run a setter such as `__proto__`. */
export function define(object: object, key: string, value: unknown, enumerable = true): void {
  if (enumerable && !(key in object)) (object as Record<string, unknown>)[key] = value;
  else Object.defineProperty(object, key, { value, enumerable, writable: true, configurable: true });
}
