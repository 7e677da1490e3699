/* Behaviour stays where it is, and data is copied. This tells the two apart. */
import types = require('node:util/types');
import { isBlob } from '../base/blob';
import { TRANSFER } from '../codec/markers';
import { isError } from '../codec/thrown';
import { classNameOf, globalClass, intrinsicName } from './intrinsics';

export const enum Rule {
  /** It stays, and the other side gets a reference. */
  Stays,
  /** An object, array, Map or Set. It is copied in an argument or a result, and stays if it is reached in any other way. */
  Container,
  /** The same, with no prototype. */
  Bare,
  /** From here on it is always copied, because no proxy would pass for it. */
  Cloned,
  Error,
  Promise,
  Signal,
  /** `Headers`, `URLSearchParams` or `FormData`. */
  Entries,
  /** From here on, changes to a copy can be written back. */
  View,
  Mutable,
  Url,
}

const { __lookupGetter__: getterOf, propertyIsEnumerable } = Object.prototype as typeof Object.prototype & {
  __lookupGetter__(key: string): unknown;
};

const isPromise = (value: unknown): boolean => typeof value === 'object' && types.isPromise(value);

/** Reading from such an object could ask the other side, and send the object along. */
export function inheritsFromProxy(prototype: object | null): boolean {
  if (prototype === null || prototype === Object.prototype) return false;
  return types.isProxy(prototype) || inheritsFromProxy(Object.getPrototypeOf(prototype));
}

/** Whether a copy of a plain object would lose something: a method, a promise, an accessor or a hidden property. */
function holdsBehaviour(object: object): boolean {
  for (const key of Reflect.ownKeys(object)) {
    if (typeof key === 'symbol' || getterOf.call(object, key) || !propertyIsEnumerable.call(object, key)) return true;
    const value = (object as Record<string, unknown>)[key];
    if (typeof value === 'function' ? intrinsicName(value) === undefined : isPromise(value)) return true;
  }
  return false;
}

/**
 * Goes by the names of classes, because a test runner's sandbox has other classes than Node's own modules.
 * Unless it `looksInside`, a container is one whatever it holds.
 */
export function ruleFor(object: object, isCallers: boolean, looksInside: boolean): Rule {
  if (types.isProxy(object)) return Rule.Stays;
  const prototype: object | null = Object.getPrototypeOf(object);
  if (inheritsFromProxy(prototype)) return types.isNativeError(object) ? Rule.Error : Rule.Stays;
  const name =
    prototype === null || prototype === Object.prototype
      ? 'Object'
      : prototype === Array.prototype
        ? 'Array'
        : classNameOf(prototype);
  if (Array.isArray(object)) {
    // The strings of a tagged template have a hidden property, and libraries cache by their identity.
    const stays =
      looksInside &&
      (isCallers
        ? Object.hasOwn(object, 'raw')
        : object.some(isPromise) || Object.getOwnPropertySymbols(object).length > 0);
    return name === 'Array' && !stays ? Rule.Container : Rule.Stays;
  }
  if (name === 'Object' && (prototype === null || Object.getPrototypeOf(prototype) === null))
    return looksInside && holdsBehaviour(object) ? Rule.Stays : prototype ? Rule.Container : Rule.Bare;
  if (ArrayBuffer.isView(object)) return Buffer.isBuffer(object) || globalClass(name) ? Rule.View : Rule.Stays;
  if (isError(object))
    return Object.hasOwn(object, 'constructor') && !types.isNativeError(object) ? Rule.Stays : Rule.Error;
  if ((name === 'Map' && types.isMap(object)) || (name === 'Set' && types.isSet(object)))
    return looksInside && Reflect.ownKeys(object).length > 0 ? Rule.Stays : Rule.Container;
  if ((name === 'Date' && types.isDate(object)) || types.isArrayBuffer(object)) return Rule.Mutable;
  if (name === 'URL' && Reflect.get(object, Symbol.toStringTag) === name) return Rule.Url;
  const isCloned =
    name === 'RegExp' ? types.isRegExp(object) : types.isBoxedPrimitive(object) && !types.isSymbolObject(object);
  if (isCloned || types.isSharedArrayBuffer(object) || Object.hasOwn(object, TRANSFER)) return Rule.Cloned;
  return isCallers ? callersRule(object, name) : Rule.Stays;
}

/** Libraries hand these to Node, which checks their brand. The worker's own stay, so that their methods are awaited. */
function callersRule(object: object, name: string | undefined): Rule {
  if (types.isPromise(object)) return Rule.Promise;
  const tag: unknown = Reflect.get(object, Symbol.toStringTag);
  if (tag === 'AbortSignal') return Rule.Signal;
  if (tag === name && ['Headers', 'URLSearchParams', 'FormData'].includes(name!)) return Rule.Entries;
  const isNodes = types.isKeyObject(object) || types.isCryptoKey(object) || name === 'MessagePort' || isBlob(object);
  return isNodes || tag === 'WebAssembly.Module' ? Rule.Cloned : Rule.Stays;
}
