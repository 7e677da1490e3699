/* Copies that keep what `structuredClone` would lose: a Buffer, a URL, an error's properties and class. */
import types = require('node:util/types');
import { Special } from '../codec/format';
import { textOf, typeOf } from '../codec/thrown';
import { globalClass } from './intrinsics';
import { Kind } from './protocol';
import { inheritsFromProxy } from './rules';

type Property = [key: string, value: unknown, enumerable: boolean];

/** Only the view's own bytes, unless they are shared. */
export function describeView(view: ArrayBufferView): Special {
  const { buffer, byteOffset, byteLength } = view;
  const name = Buffer.isBuffer(view) ? 'Buffer' : Reflect.get(view, Symbol.toStringTag);
  const length = (view as Uint8Array).length ?? byteLength;
  if (byteLength === buffer.byteLength || types.isSharedArrayBuffer(buffer))
    return new Special([Kind.View, name, buffer, byteOffset, length]);
  return new Special([Kind.View, name, buffer.slice(byteOffset, byteOffset + byteLength), 0, length]);
}

export function createView(name: string, buffer: ArrayBuffer, offset: number, length: number): object {
  return name === 'Buffer' ? Buffer.from(buffer, offset, length) : new (globalClass(name)!)(buffer, offset, length);
}

export function rebuild(name: string, argument: unknown): object {
  if (name !== 'FormData') return new (globalClass(name)!)(argument);
  const form = new FormData();
  for (const [key, value] of argument as [string, string][]) form.append(key, value);
  return form;
}

/** The own properties that have names, or with `onlyEnumerable` those that a spread would take. */
export function propertiesOf(object: object, onlyEnumerable = false): Property[] {
  const enumerable = new Set(Object.keys(object));
  return (onlyEnumerable ? [...enumerable] : Object.getOwnPropertyNames(object)).flatMap((key): Property[] => {
    try {
      return [[key, Reflect.get(object, key), enumerable.has(key)]];
    } catch {
      // The object matters more than this getter.
      return [];
    }
  });
}

/** Adds what is missing, and updates primitives. An object that is there already keeps its identity. */
export function addProperties(object: object, properties: Property[]): void {
  for (const [key, value, enumerable] of properties) {
    const old = Object.getOwnPropertyDescriptor(object, key);
    const isKept = old && (key === 'stack' || !('value' in old) || Object(old.value) === old.value);
    if (!isKept) Reflect.defineProperty(object, key, { value, enumerable, writable: true, configurable: true });
  }
}

export function describeError(error: Error, id: number, prototype: unknown): Special {
  const texts = inheritsFromProxy(error) ? [] : [textOf(error, 'name'), textOf(error, 'message')];
  return new Special([Kind.Error, id, typeOf(error), prototype, ...texts], propertiesOf(error));
}

/** A real error of the built-in class. Its own name and message keep it readable when its worker is gone. */
export function createError(type: string, prototype: object | null, name = type, message = ''): Error {
  const error = type === 'DOMException' ? new DOMException(message, name) : new Error(message || undefined);
  Object.setPrototypeOf(error, globalClass(type)!.prototype);
  delete error.stack;
  if (error.name !== name) addProperties(error, [['name', name, false]]);
  return Object.setPrototypeOf(error, prototype);
}
