import { rangeError, show, typeError } from './errors';

/** Throws unless `value` is acceptable. `name` is for the message. */
export type Check = (value: unknown, name: string) => void;

export function expect(description: string, test: (value: unknown) => boolean): Check {
  return (value, name) => {
    if (!test(value)) throw typeError(`'${name}' should be ${description}, got ${show(value)}.`);
  };
}

export function isObject(value: unknown): value is Record<PropertyKey, unknown> {
  return typeof value === 'object' && value !== null;
}

export const anObject = expect('an object', (value) => isObject(value) && !Array.isArray(value));
export const anArray = expect('an array', Array.isArray);
export const aFunction = expect('a function', (value) => typeof value === 'function');
export const aString = expect('a string', (value) => typeof value === 'string');
export const aBoolean = expect('a boolean', (value) => typeof value === 'boolean');
export const aNumber = expect('a number', (value) => typeof value === 'number');
export const strings = expect(
  'an array of strings',
  (value) => Array.isArray(value) && value.every((item) => typeof item === 'string'),
);

export function oneOf(choices: readonly string[]): Check {
  return expect(`one of '${choices.join("', '")}'`, (value) => choices.includes(value as string));
}

export const aTimeout: Check = (value, name) => {
  aNumber(value, name);
  if (!((value as number) >= 0)) throw rangeError(`'${name}' should be 0 or more milliseconds, got ${value}.`);
};

/** Checks each option that is not `undefined`, and refuses unknown ones by name. */
export function checkOptions<T extends object>(options: T | undefined, checks: Record<keyof T, Check>): T {
  if (options === undefined) return {} as T;
  anObject(options, 'options');
  for (const name of Object.keys(options) as (keyof T & string)[]) {
    if (!Object.hasOwn(checks, name)) {
      const known = Object.keys(checks).join(', ');
      throw typeError(`Unknown option '${name}'. The options are: ${known}.`, 'ERR_INVALID_ARG_VALUE');
    }
    if (options[name] !== undefined) checks[name](options[name], name);
  }
  return options;
}

export function anInteger(least: number, most: number): Check {
  return (value, name) => {
    aNumber(value, name);
    if (!Number.isInteger(value) || (value as number) < least || (value as number) > most) {
      throw rangeError(`'${name}' should be an integer from ${least} to ${most}, got ${value}.`);
    }
  };
}

export interface TimeoutOptions {
  /** Milliseconds to wait in all. Absent or `Infinity` waits for ever, and `0` polls. */
  timeout?: number;
}

const TIMEOUT_ONLY = { timeout: aTimeout };

export function timeoutOf(options: TimeoutOptions | undefined): number {
  return options === undefined ? Infinity : (checkOptions(options, TIMEOUT_ONLY).timeout ?? Infinity);
}
