/* One side of a link that carries references: what it sends in place of a value, and what it makes of what arrives. */
import types = require('node:util/types');
import { syncError } from '../base/errors';
import { Class, classify } from '../codec/classify';
import { type Boundary, Special } from '../codec/format';
import { CALLBACK } from '../codec/markers';
import { addProperties, createError, createView, describeError, describeView, propertiesOf, rebuild } from './copies';
import { classNameOf, globalClass, intrinsicName, intrinsicNamed } from './intrinsics';
import { Kind, Notice, Op } from './protocol';
import { type Holder, originOf, Reference, referenceOf, setOrigin } from './reference';
import { Rule, ruleFor } from './rules';
import { Borrowed, Lent } from './tables';
import { applyChange, type Change, type Mutable, Watch } from './write-back';

/** A loop that only reads must not pile up copies. */
const MOST_WATCHES = 64;

export abstract class Membrane implements Boundary, Holder {
  readonly lent = new Lent();
  protected readonly borrowed = new Borrowed();
  /** Set while a snapshot is encoded, which copies instances too. */
  protected isSnapshot = false;
  protected readonly pinned = new Set<object>();
  private readonly watches = new Map<number, Watch>();

  constructor(private readonly isCaller: boolean) {}

  abstract readonly isAlive: boolean;
  abstract request(op: Op, reference: Reference, operands: unknown[], entry: Function): unknown;
  abstract peek(reference: Reference, key: string | symbol): unknown;
  protected abstract notify(notice: Notice, ...values: unknown[]): void;
  /** Promises and signals only go from the caller to the worker. */
  protected describeSignal?(signal: AbortSignal): Special;
  protected createOther?(kind: Kind, id: number, detail: unknown): object;

  pin(proxy: object): void {
    this.pinned.add(proxy);
  }

  live(value: unknown): unknown {
    if (typeof value !== 'object' || value === null || originOf(value)) return value;
    if (!types.isProxy(value) && isSpecial(value)) return value;
    const rule = ruleFor(value, this.isCaller, false);
    if (rule >= Rule.View && !types.isSharedArrayBuffer((value as ArrayBufferView).buffer))
      return new Special([Kind.Watched, this.lent.add(value), value]);
    return rule >= Rule.Cloned || intrinsicName(value) ? value : this.lend(value);
  }

  /** The prototype of a global class arrives as the receiver's own, so that `instanceof Response` holds. */
  livePrototype(prototype: object | null): unknown {
    const name = prototype && !types.isProxy(prototype) ? classNameOf(prototype) : undefined;
    if (name && globalClass(name)?.prototype === prototype) return new Special([Kind.Prototype, name]);
    return prototype === null || originOf(prototype) ? prototype : this.lend(prototype);
  }

  private lend(value: object): Special {
    const kind = typeof value === 'function' ? Kind.Function : Array.isArray(value) ? Kind.Array : Kind.Object;
    return new Special([kind, this.lent.add(value)]);
  }

  replace(value: object): Special | undefined {
    const origin = originOf(value);
    if (origin?.holder === this) {
      if (origin instanceof Reference) origin.expectUnreleased();
      return new Special([Kind.Original, origin.id], types.isNativeError(value) ? propertiesOf(value) : undefined);
    }
    if (origin instanceof Reference) return this.replaceForeign(origin);
    if (typeof value === 'object' && value !== Object.prototype && value !== Array.prototype)
      return types.isProxy(value) || !isSpecial(value) ? this.replaceObject(value) : value;
    const name = intrinsicName(value);
    if (name !== undefined) return new Special([Kind.Intrinsic, name]);
    if (typeof value === 'function')
      return this.lend(
        types.isProxy(value) ? value : (Object.getOwnPropertyDescriptor(value, CALLBACK)?.value ?? value),
      );
    const symbol = value as unknown as symbol;
    const key = Symbol.keyFor(symbol);
    return new Special(
      key === undefined ? [Kind.Symbol, this.lent.add(symbol), symbol.description] : [Kind.Registered, key],
    );
  }

  private replaceForeign(reference: Reference): Special {
    if (reference.fallback) return this.livePrototype(reference.fallback) as Special;
    // Any operation says why it cannot be used.
    if (!reference.isUsable) reference.request(Op.IsExtensible, [], this.replace);
    throw syncError(
      'ERR_SYNC_WRONG_WORKER',
      'This reference belongs to another worker. Import both modules with equal options, or pass copy(reference).',
    );
  }

  private replaceObject(object: object): Special | undefined {
    switch (ruleFor(object, this.isCaller, !this.isSnapshot)) {
      case Rule.Stays:
        return this.isSnapshot ? this.flatten(object) : this.lend(object);
      case Rule.Bare:
        return new Special([Kind.Plain, false], propertiesOf(object, true));
      case Rule.Error:
        return describeError(object as Error, this.lent.add(object), this.livePrototype(Object.getPrototypeOf(object)));
      case Rule.Promise:
        return new Special([Kind.Promise, this.lent.add(object)]);
      case Rule.Signal:
        return this.describeSignal!(object as AbortSignal);
      case Rule.Entries:
        return new Special([Kind.Rebuilt, Reflect.get(object, Symbol.toStringTag), [...(object as Iterable<unknown>)]]);
      case Rule.Url:
        return new Special([Kind.Rebuilt, 'URL', (object as URL).href]);
      case Rule.View:
        return describeView(object as ArrayBufferView);
      default:
        return undefined;
    }
  }

  /** In a snapshot an instance is a plain object. Only what has nothing to copy, such as a promise, stays a reference. */
  private flatten(object: object): Special | undefined {
    if (!types.isProxy(object)) return classify(object) === Class.Host ? this.lend(object) : undefined;
    return new Special([Kind.Plain, true, Array.isArray(object)], propertiesOf(object, true));
  }

  create(parts: unknown[]): unknown {
    const [kind, id] = parts as [Kind, number];
    const name = parts[1] as string;
    switch (kind) {
      case Kind.Original:
        return this.lent.get(id);
      case Kind.Object:
      case Kind.Array:
      case Kind.Function:
        return this.borrowed.receive(id) ?? this.borrowed.set(id, new Reference(this, id, kind).proxy);
      case Kind.Watched:
        return this.watch(id, parts[2] as Mutable);
      case Kind.Intrinsic:
        return intrinsicNamed(name);
      case Kind.Prototype:
        return globalClass(name)?.prototype ?? Object.prototype;
      case Kind.Registered:
        return Symbol.for(name);
      case Kind.View:
        return createView(name, ...(parts.slice(2) as [ArrayBuffer, number, number]));
      case Kind.Rebuilt:
        return rebuild(name, parts[2]);
      case Kind.Plain:
        return parts[2] ? [] : parts[1] ? {} : Object.create(null);
      default:
        return (
          this.borrowed.receive(id) ??
          this.borrowed.set(id, setOrigin(this.createCopy(kind, id, parts.slice(2)), { holder: this, id }))
        );
    }
  }

  private createCopy(kind: Kind, id: number, details: unknown[]): object {
    if (kind === Kind.Symbol) return Symbol(details[0] as string) as never;
    if (kind !== Kind.Error) return this.createOther!(kind, id, details[0]);
    const [type, prototype, name, message] = details as [string, object | null, string?, string?];
    const reference = referenceOf(prototype);
    if (reference) reference.fallback = globalClass(type)!.prototype;
    return createError(type, prototype, name, message);
  }

  fill(object: unknown, contents: unknown): void {
    // An error that is also a prototype may have arrived as a reference first.
    if (!referenceOf(object)) addProperties(object as object, contents as never);
  }

  private watch(id: number, copy: Mutable): Mutable {
    // Until its changes are sent, the copy that we have is newer than the one that has just come.
    const watch = this.watches.get(id) ?? new Watch(copy);
    this.watches.set(id, watch);
    this.borrowed.receive(id);
    return watch.copy;
  }

  /** Keeps the copies among a callback's arguments watched, until the function that this gives is called. */
  protected holdWatches(values: unknown[]): (() => void) | undefined {
    if (this.watches.size === 0) return undefined;
    const held = [...this.watches.values()].filter(({ copy }) => values.includes(copy));
    for (const watch of held) watch.holds++;
    return () => held.forEach((watch) => watch.holds--);
  }

  /** Call before each operation or answer. `runsCode` says whether the other side may then look at what it has lent. */
  protected flush(runsCode: boolean): void {
    if (this.watches.size > (runsCode ? 0 : MOST_WATCHES)) {
      for (const [id, watch] of this.watches) {
        const change = watch.takeChange();
        if (change !== undefined) this.notify(Notice.Write, id, change);
        if (watch.holds === 0 && this.watches.delete(id)) this.borrowed.release(id);
      }
    }
    if (this.borrowed.isSweepDue()) this.sweep();
    const released = this.borrowed.takeReleased();
    if (released !== undefined) this.notify(Notice.Release, released);
    if (this.lent.hasGrown()) this.notify(Notice.Collect);
  }

  protected sweep(): void {
    this.borrowed.sweep();
  }

  protected onNotice(notice: Notice, [first, second]: unknown[]): void {
    if (notice === Notice.Release) this.lent.release(first as number[]);
    else if (notice === Notice.Write) applyChange(this.lent.get(first as number) as Mutable, second as Change);
    else if (notice === Notice.Collect) this.borrowed.collect();
  }
}

/** Not `instanceof`, which would ask the other side about a prototype that is a reference. */
function isSpecial(object: object): object is Special {
  return Object.getPrototypeOf(object) === Special.prototype;
}
