/* Does to a real object what the other side has done to its reference. */
import { isObject } from '../base/check';
import { builtin } from '../base/runtime';
import { Special } from '../codec/format';
import type { Membrane } from './membrane';
import { Kind, Op } from './protocol';
import { Rule, ruleFor } from './rules';

type Key = string | symbol;

/** What a built-in collection gives out is reached through it, as an item of an array is. */
const GETTERS = new Set<unknown>([Map.prototype.get, WeakMap.prototype.get, WeakRef.prototype.deref]);

/** Gives the outcome as it is. `present` prepares it for sending, after the worker has awaited it. */
export function perform(op: Op, target: object, operands: unknown[]): unknown {
  const key = operands[0] as Key;
  switch (op) {
    case Op.Get:
      return operands.length > 1 ? Reflect.get(target, key, operands[1]) : (target as Record<Key, unknown>)[key];
    case Op.Apply:
      return Reflect.apply(target as Function, key, operands.length === 2 ? [operands[1]] : operands.slice(1));
    case Op.Set:
      return operands.length > 2
        ? Reflect.set(target, key, operands[1], operands[2])
        : Reflect.set(target, key, operands[1]);
    case Op.Has:
      return key in target;
    case Op.DeleteProperty:
      return Reflect.deleteProperty(target, key);
    case Op.OwnKeys:
      return Reflect.ownKeys(target);
    case Op.GetOwnPropertyDescriptor:
      return Reflect.getOwnPropertyDescriptor(target, key);
    case Op.DefineProperty:
      return Reflect.defineProperty(target, key, Object.fromEntries(operands[1] as []));
    case Op.GetPrototypeOf:
      return Reflect.getPrototypeOf(target);
    case Op.SetPrototypeOf:
      return Reflect.setPrototypeOf(target, operands[0] as object | null);
    case Op.IsExtensible:
      return Reflect.isExtensible(target);
    case Op.PreventExtensions:
      return Reflect.preventExtensions(target);
    case Op.Construct:
      return Reflect.construct(target as Function, operands.slice(1), (operands[0] ?? target) as Function);
    case Op.Inspect:
      // A copy is laid out with whatever surrounds it, which a text cannot be.
      if (operands[1] && ruleFor(target, false, true) === Rule.Container) return target;
      return builtin('node:util').inspect(target, operands[0] as object);
    case Op.Dispose: {
      const { [Symbol.asyncDispose]: later, [Symbol.dispose]: dispose = later } = target as Partial<
        Disposable & AsyncDisposable
      >;
      return dispose?.call(target);
    }
    default:
      return target;
  }
}

/** Whether `result` is what the `next` of an iterator has returned. */
export function isStep(method: unknown, receiver: unknown, result: unknown): result is IteratorResult<unknown> {
  return (
    isObject(result) &&
    isObject(receiver) &&
    ruleFor(result, false, false) === Rule.Container &&
    'value' in result &&
    (receiver as Partial<Iterator<unknown>>).next === method
  );
}

/** Marks what is reached through a reference as live. The result of a call is left to be copied. */
export function present(membrane: Membrane, op: Op, target: object, operands: unknown[], result: unknown): unknown {
  if (typeof result !== 'object' || result === null)
    return op === Op.GetPrototypeOf ? membrane.livePrototype(result as null) : result;
  switch (op) {
    case Op.Get:
    case Op.Construct:
      return membrane.live(result);
    case Op.Apply:
      if (GETTERS.has(target)) return membrane.live(result);
      return isStep(target, operands[0], result)
        ? new Special(
            [Kind.Plain, true],
            [
              ['value', membrane.live(result.value), true],
              ['done', result.done, true],
            ],
          )
        : result;
    case Op.GetOwnPropertyDescriptor: {
      const { configurable, enumerable, writable, value, get, set } = result as PropertyDescriptor;
      return [configurable, enumerable, writable, membrane.live(value), get, set];
    }
    case Op.GetPrototypeOf:
      return membrane.livePrototype(result);
    default:
      return result;
  }
}
