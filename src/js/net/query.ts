import { isObject } from '../base/check';
import { syncError } from '../base/errors';

const MAX_DEPTH = 32;

function escape(text: string): string {
  return encodeURIComponent(text.toWellFormed()).replaceAll(
    /[!'()*]/g,
    (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`,
  );
}

function pairs(key: string, given: unknown, depth: number): string[] {
  if (depth > MAX_DEPTH)
    throw syncError('ERR_SYNC_TOO_LARGE', `'qs' is cyclic, or nested more than ${MAX_DEPTH} deep.`);
  const value: unknown = isObject(given) && typeof given.toJSON === 'function' ? given.toJSON() : given;
  if (value === undefined) return [];
  if (!isObject(value)) return [`${escape(key)}=${escape(`${value ?? ''}`)}`];
  return Object.entries(value).flatMap(([inner, item]) => pairs(`${key}[${inner}]`, item, depth + 1));
}

/** Adds values in bracket form. Each replaces what the URL has under its name. */
export function addQuery(url: URL, query: Record<string, unknown>): void {
  const byName = new Map<string, string[]>();
  for (const pair of url.search.slice(1).split('&').filter(Boolean)) {
    const name = [...new URLSearchParams(pair).keys()][0].replace(/(?<=.)\[.*/, '');
    byName.set(name, [...(byName.get(name) ?? []), pair]);
  }
  for (const [name, value] of Object.entries(query)) byName.set(name, pairs(name, value, 0));
  url.search = [...byName.values()].flat().join('&');
}
