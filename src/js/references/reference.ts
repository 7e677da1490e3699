/* The proxy that stands for an object on the other side. */
import type { InspectOptions } from 'node:util';
import { isObject } from '../base/check';
import { syncError } from '../base/errors';
import { Kind, Op, prepend } from './protocol';

/** The side that holds a reference. */
export interface Holder {
  readonly isAlive: boolean;
  /** Has the other side do `op`, and blocks for the outcome. Stack traces end at the caller of `entry`. */
  request(op: Op, reference: Reference, operands: unknown[], entry: Function): unknown;
  /** Marks an operand so that it is not copied. */
  live(value: unknown): unknown;
  livePrototype(prototype: object | null): unknown;
  /** Answers a read without a trip, or gives `undefined`. */
  peek(reference: Reference, key: string | symbol): unknown;
  /** Keeps a proxy from being collected. */
  pin(proxy: object): void;
}

/** What came from the other side, and goes back as the original: a proxy, a symbol, or a copy with an identity. */
export interface Origin {
  readonly holder: Holder;
  readonly id: number;
}

/** Its constructor returns what it is given, so that a subclass puts its private fields on that. */
const Existing = function (object: object): object {
  return object;
} as unknown as new (object: object) => object;

/** A WeakMap would keep each proxy alive until a full collection. */
class Stamp extends Existing {
  readonly #origin: Origin;

  constructor(object: object, origin: Origin) {
    super(object);
    this.#origin = origin;
  }

  static read(object: object): Origin | undefined {
    return #origin in object ? object.#origin : undefined;
  }
}

const ofSymbols = new WeakMap<object, Origin>();

export function setOrigin<T extends object>(value: T, origin: Origin): T {
  return typeof value === 'symbol' ? (ofSymbols.set(value, origin), value) : (new Stamp(value, origin) as object as T);
}

export function originOf(value: unknown): Origin | undefined {
  if (typeof value === 'function' || (typeof value === 'object' && value !== null)) return Stamp.read(value);
  return typeof value === 'symbol' ? ofSymbols.get(value as never) : undefined;
}

export function referenceOf(value: unknown): Reference | undefined {
  const origin = originOf(value);
  return origin instanceof Reference ? origin : undefined;
}

const INSPECT = Symbol.for('nodejs.util.inspect.custom');

/** `util.inspect` looks at a proxy's target, and calls this with the proxy. */
function inspect(this: object, depth: number | null, options: InspectOptions): unknown {
  const reference = referenceOf(this)!;
  if (!reference.isUsable) return `[${reference.isReleased ? 'released reference' : 'reference of a stopped worker'}]`;
  const settings = Object.entries({ ...options, depth }).filter(([, value]) => Object(value) !== value);
  const ask = (mayCopy: boolean): unknown =>
    reference.request(Op.Inspect, [Object.fromEntries(settings), mayCopy], inspect);
  try {
    return ask(true);
  } catch (error) {
    if ((error as { code?: string })?.code === 'ERR_SYNC_TOO_LARGE') return ask(false);
    throw error;
  }
}

const isFixed = (found?: PropertyDescriptor): boolean => found?.writable === false && !found.configurable;

/** A bound function can be constructed, and has no `prototype` that a proxy would have to admit to. */
function unbound(): void {}

/** The traps of one proxy. Its target, the shell, is empty but for what a proxy may not misreport. */
export class Reference implements ProxyHandler<object>, Origin {
  readonly proxy: object;
  isReleased = false;
  /** For the prototype of an error: what answers in its place when the other side is gone. */
  fallback: object | undefined;
  /** For a function: the one object that it was read from since it was last called, or `null` for several. */
  readFrom: object | null | undefined;
  private isMirroring = false;

  constructor(
    readonly holder: Holder,
    readonly id: number,
    private readonly kind: Kind,
  ) {
    const shell: object = kind === Kind.Function ? unbound.bind(undefined) : kind === Kind.Array ? [] : {};
    (shell as Record<symbol, unknown>)[INSPECT] = inspect;
    this.proxy = setOrigin(new Proxy(shell, this), this);
  }

  get isUsable(): boolean {
    return !this.isReleased && this.holder.isAlive;
  }

  expectUnreleased(): void {
    if (this.isReleased) throw syncError('ERR_SYNC_CLOSED', 'This reference was released, by `using` or release().');
  }

  request(op: Op, operands: unknown[], entry: Function): unknown {
    this.expectUnreleased();
    return this.holder.request(op, this, operands, entry);
  }

  private get substitute(): object | undefined {
    return this.fallback && !this.isUsable ? this.fallback : undefined;
  }

  get(shell: object, key: string | symbol, receiver: unknown): unknown {
    if (this.isMirroring && isFixed(Object.getOwnPropertyDescriptor(shell, key))) return Reflect.get(shell, key);
    if (receiver !== this.proxy) {
      if (this.substitute) return Reflect.get(this.substitute, key, receiver);
      return this.request(Op.Get, [key, this.holder.live(receiver)], this.get);
    }
    const value = this.holder.peek(this, key) ?? this.request(Op.Get, [key], this.get);
    // A library may have added to the prototypes on this side, as Dart's compiler does for functions.
    if (value === undefined && this.kind !== Kind.Object)
      return Reflect.get(Object.getPrototypeOf(shell) ?? {}, key, receiver);
    const method = typeof value === 'function' ? referenceOf(value) : undefined;
    if (method) method.readFrom = method.readFrom === undefined || method.readFrom === receiver ? this.proxy : null;
    return value;
  }

  set(_: object, key: string | symbol, value: unknown, receiver: unknown): boolean {
    // An error is a copy, and what is set on it stays here.
    if (this.fallback && receiver !== this.proxy) return Reflect.set(this.fallback, key, value, receiver);
    const operands =
      receiver === this.proxy ? [key, value] : [key, this.holder.live(value), this.holder.live(receiver)];
    return this.request(Op.Set, operands, this.set) as boolean;
  }

  has(shell: object, key: string | symbol): boolean {
    if (this.substitute) return key in this.substitute;
    return (this.request(Op.Has, [key], this.has) as boolean) || this.forget(shell, key);
  }

  deleteProperty(shell: object, key: string | symbol): boolean {
    return (this.request(Op.DeleteProperty, [key], this.deleteProperty) as boolean) && !this.forget(shell, key);
  }

  ownKeys(shell: object): (string | symbol)[] {
    const keys = this.substitute ? [] : (this.request(Op.OwnKeys, [], this.ownKeys) as (string | symbol)[]);
    if (!Object.isExtensible(shell))
      for (const key of Reflect.ownKeys(shell)) if (!keys.includes(key)) this.forget(shell, key);
    return keys;
  }

  getOwnPropertyDescriptor(shell: object, key: string | symbol): PropertyDescriptor | undefined {
    const found = this.substitute ? undefined : this.describe(key);
    if (found === undefined) return void this.forget(shell, key);
    return found.configurable ? found : this.mirror(shell, key, found);
  }

  defineProperty(shell: object, key: string | symbol, descriptor: PropertyDescriptor): boolean {
    // What cannot change is checked against the very value that was given, so that must not be copied.
    const mayBeFixed = !descriptor.writable && !descriptor.configurable;
    const entries = Object.entries(descriptor).map(([name, value]) => [
      name,
      mayBeFixed ? this.holder.live(value) : value,
    ]);
    const isDefined = this.request(Op.DefineProperty, [key, entries], this.defineProperty) as boolean;
    const found = isDefined && !descriptor.configurable ? this.describe(key) : undefined;
    if (found?.configurable === false) this.mirror(shell, key, { ...found, ...descriptor });
    return isDefined;
  }

  getPrototypeOf(): object | null {
    return this.substitute ?? (this.request(Op.GetPrototypeOf, [], this.getPrototypeOf) as object | null);
  }

  setPrototypeOf(_: object, prototype: object | null): boolean {
    return this.request(Op.SetPrototypeOf, [this.holder.livePrototype(prototype)], this.setPrototypeOf) as boolean;
  }

  isExtensible(shell: object): boolean {
    return (this.request(Op.IsExtensible, [], this.isExtensible) as boolean) || !this.lock(shell);
  }

  preventExtensions(shell: object): boolean {
    return (this.request(Op.PreventExtensions, [], this.preventExtensions) as boolean) && this.lock(shell);
  }

  apply(_: object, receiver: unknown, values: unknown[]): unknown {
    this.readFrom = undefined;
    const own = referenceOf(receiver);
    const isMethod = own?.holder === this.holder && !own.isReleased;
    const operands = prepend(isMethod ? own.id : this.holder.live(receiver), values);
    return this.request(isMethod ? Op.Method : Op.Apply, operands, this.apply);
  }

  construct(_: object, values: unknown[], type: Function): object {
    values.unshift(type === this.proxy ? undefined : type);
    const instance = this.request(Op.Construct, values, this.construct) as object;
    // The private fields of a subclass are on the proxy itself.
    if (type !== this.proxy && isObject(instance)) this.holder.pin(instance);
    return instance;
  }

  private describe(key: string | symbol): PropertyDescriptor | undefined {
    const entries = this.request(Op.GetOwnPropertyDescriptor, [key], this.getOwnPropertyDescriptor) as
      unknown[] | undefined;
    if (entries === undefined) return undefined;
    const [configurable, enumerable, writable, value, get, set] = entries as [boolean, boolean, boolean?, ...never[]];
    return writable === undefined
      ? { configurable, enumerable, get, set }
      : { configurable, enumerable, writable, value };
  }

  private mirror(shell: object, key: string | symbol, descriptor: PropertyDescriptor): PropertyDescriptor | undefined {
    this.isMirroring ||= isFixed(descriptor);
    Reflect.defineProperty(shell, key, descriptor);
    return Reflect.getOwnPropertyDescriptor(shell, key);
  }

  private forget(shell: object, key: string | symbol): false {
    if (!Object.isExtensible(shell)) Reflect.deleteProperty(shell, key);
    return false;
  }

  /** A proxy is not extensible only if its target is not, and then has the same keys and prototype. */
  private lock(shell: object): true {
    if (!Object.isExtensible(shell)) return true;
    for (const key of Reflect.ownKeys(shell)) Reflect.deleteProperty(shell, key);
    for (const key of this.ownKeys(shell)) this.mirror(shell, key, this.describe(key)!);
    Object.preventExtensions(Object.setPrototypeOf(shell, this.getPrototypeOf()));
    return true;
  }
}
