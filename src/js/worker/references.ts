/*
 * The worker of `importSync`. It runs the library as if the caller's statements were its own:
 *
 * - After an answer it holds: it blocks for the next operation right where it is, so that not even a
 *   microtask runs between two statements. It goes back to its event loop when the caller waits for a
 *   promise, has a job under way, or is idle.
 * - It blocks for a callback too, and serves what that asks meanwhile. If the callback comes to wait for
 *   a promise, the library gets a promise in place of its result, and the callback is *suspended*.
 */
import types = require('node:util/types');
import { syncError } from '../base/errors';
import { clearTimeout, setTimeout } from '../base/time';
import type { Message } from '../codec/format';
import { Membrane } from '../references/membrane';
import { WatchedMethods } from '../references/method-cache';
import { isStep, perform, present } from '../references/operations';
import { Kind, MAX_NESTING, Notice, Op, OPS, prepend } from '../references/protocol';
import { originOf, type Reference } from '../references/reference';
import { post } from '../transport/link';
import { RESPONSE, unsendable } from '../transport/outcome';
import { Ask, isPatient, type Setup, type Target, Tell } from '../transport/protocol';
import { CallersPromise, CallersSignals, type Settlers } from './callers-objects';
import { load, prepareFor } from './load';
import { Pending } from './pending';
import { neverSettles, type Runtime, type Service } from './service';
import { imitate } from './stdio';

/** Values of `awaited` that are no id. */
const IDLE = 0;
const RUNNING = -1;

/** Each suspended callback lies on the caller's stack. Beyond this many, one that is known to suspend waits for its turn. */
const MOST_SUSPENDED = 64;
/** Unless none of them ends for this long: they may all be waiting for it. */
const TURN_MS = 200;

const isPromise = (value: unknown): value is Promise<unknown> => typeof value === 'object' && types.isPromise(value);

/** The id of the callback that a message was sent from, or `Infinity` if it may be handled at any time. */
function callbackOf({ kind, values }: Message): number {
  const head = values[0] as number;
  if (kind === Ask.Operation) return Math.floor(head / OPS);
  return kind === Ask.Notice && (head === Notice.Idle || head === Notice.Wait) ? (values[1] as number) : Infinity;
}

export class ReferenceService extends Membrane implements Service {
  readonly isAlive = true;
  /** The id of what the caller blocks on, or has last blocked on. */
  private awaited = IDLE;
  /** The operations whose promises are pending, each with the id of the callback that waits for it. */
  private readonly pending = new Pending();
  private jobs = 0;
  private isHolding = false;
  /** The serial number of the `Idle` to which `Quiet` is owed, or 0. */
  private idleNumber = 0;
  private announced = 0;

  private lastId = 0;
  /** The requests that we block on, innermost last. */
  private readonly frames: { id: number; answer?: [isThrown: boolean, value: unknown] }[] = [];
  /** What the caller sent before it knew of the innermost. It has to wait, as it would for a function to return. */
  private readonly deferred: Message[] = [];
  private readonly suspended = new Map<number, Settlers>();
  private readonly knownToSuspend = new WeakSet<Reference>();
  private readonly queued: (() => void)[] = [];
  private turnTimer: NodeJS.Timeout | undefined;

  private readonly methods = new WatchedMethods();
  private readonly signals = new CallersSignals();
  private readonly promises = new Map<number, Settlers>();

  constructor(
    private readonly runtime: Runtime,
    private readonly setup: Setup,
  ) {
    super(false);
    runtime.link.boundary = this;
    imitate(setup.program!);
  }

  get isAwaiting(): boolean {
    return this.idleNumber !== 0 || this.pending.has(this.awaited);
  }

  receive(wait: number): Message | undefined {
    return this.deferred.length > 0 ? this.deferred.shift() : this.runtime.link.receive(wait);
  }

  handle(message: Message): void {
    const { kind, id, values, failure } = message;
    // A job counts from the moment that it arrives, even if it is deferred.
    if (kind === Ask.Operation && isPatient(id) && !this.pending.has(id)) {
      this.pending.set(id, RUNNING);
      this.jobs++;
    }
    if (this.frames.length > 0 && callbackOf(message) < this.frames.at(-1)!.id) return void this.deferred.push(message);
    if (kind === Ask.Operation) this.operate(message);
    else if (kind === Ask.Notice) this.onNotice(values.shift() as Notice, values);
    else if (kind !== Ask.CallbackResult && kind !== Ask.CallbackThrown) this.runtime.control(message);
    else {
      this.awaited = (values[1] as number | undefined) ?? this.awaited;
      this.finish(id, kind === Ask.CallbackThrown || failure !== undefined, failure ? failure.error : values[0]);
    }
    this.hold();
  }

  private hold(): void {
    if (this.isHolding || this.frames.length > 0) return;
    this.isHolding = true;
    try {
      while (this.deferred.length > 0 || (this.awaited !== IDLE && this.jobs === 0 && !this.pending.has(this.awaited)))
        this.handle(this.deferred.length > 0 ? this.deferred.shift()! : this.runtime.next());
    } finally {
      this.isHolding = false;
    }
  }

  private operate({ id, values, failure }: Message): void {
    const head = values[0] as number;
    const target = values[1] as number;
    const operands = values.slice(2);
    let op: Op = head % OPS;
    this.awaited = isPatient(id) ? RUNNING : id;
    this.idleNumber = 0;
    try {
      if (failure) throw failure.error;
      if (op === Op.Method) {
        op = Op.Apply;
        operands[0] = this.lent.get(operands[0] as number);
      }
      const object = this.lent.get(target) as object;
      const result = op < Op.Await ? perform(op, object, operands) : this.performOwn(op, object, target, operands);
      this.settle(id, op, object, operands, result, Math.floor(head / OPS));
    } catch (error) {
      this.answer(Tell.Thrown, id, error);
    }
  }

  private performOwn(op: Op, object: object, id: number, [first]: unknown[]): unknown {
    if (op === Op.Await) return Promise.resolve(object);
    if (op === Op.Abort) return this.signals.abort(this.borrowed.get(id) as object | undefined, first);
    const target = first as Target;
    return this.runtime.stallWatch.ignoring(() => prepareFor(target, this.setup)).then(() => load({ target }));
  }

  private settle(id: number, op: Op, object: object, operands: unknown[], result: unknown, callback: number): void {
    let promise = op !== Op.Snapshot && isPromise(result) ? result : undefined;
    // An iterator over promises is awaited as `for await` would.
    if (op === Op.Apply && !promise && isStep(object, operands[0], result) && isPromise(result.value))
      promise = result.value.then((value) => ({ done: result.done, value }));
    if (promise === undefined) return this.succeed(id, op, object, operands, result);

    if (!isPatient(id)) this.pending.set(id, callback);
    const conclude = (isThrown: boolean, value: unknown): void => {
      if (!this.pending.has(id)) return;
      if (isThrown) this.answer(Tell.Thrown, id, value);
      else this.succeed(id, op, object, operands, value, false);
      this.hold();
      this.runtime.pump.rouse();
    };
    promise.then(
      (value) => conclude(false, value),
      (error) => conclude(true, error),
    );
  }

  private succeed(id: number, op: Op, object: object, operands: unknown[], result: unknown, isDirect = true): void {
    const key = operands[0] as string | symbol;
    try {
      // `for...of` serves an async iterable, because the promise of each step is awaited.
      if (key === Symbol.iterator && (op === Op.Get || op === Op.Has))
        result ||= perform(op, object, [Symbol.asyncIterator, ...operands.slice(1)]);
      const isMethod = op === Op.Get && typeof result === 'function' && isDirect && operands.length === 1;
      const slot = isMethod ? this.methods.add(object, key, result) : undefined;
      this.isSnapshot = op === Op.Snapshot;
      this.answer(
        Tell.Result,
        id,
        op === Op.Import ? this.live(result) : present(this, op, object, operands, result),
        slot,
      );
    } catch (error) {
      this.answer(Tell.Thrown, id, error);
    }
  }

  private answer(kind: Tell, id: number, value: unknown, slot?: number): void {
    const isJob = isPatient(id);
    if (this.pending.size > 0 && this.pending.delete(id) && isJob) this.jobs--;
    this.beforeSending(true);
    try {
      post(this.runtime.link, kind, id, value, slot === undefined ? undefined : [slot], isJob);
    } catch (error) {
      this.isSnapshot = false;
      post(this.runtime.link, Tell.Thrown, id, unsendable(RESPONSE, error), undefined, isJob);
    }
    this.isSnapshot = false;
  }

  private beforeSending(runsCode: boolean): void {
    this.flush(runsCode);
    const stale = this.methods.takeStale();
    if (stale !== 0) this.notify(Notice.Stale, stale);
  }

  protected notify(notice: Notice, ...values: unknown[]): void {
    post(this.runtime.link, Tell.Notice, 0, notice, values, notice === Notice.Quiet);
  }

  peek(): undefined {
    return undefined;
  }

  request(op: Op, reference: Reference, operands: unknown[]): unknown {
    const isCall = op === Op.Apply || op === Op.Method;
    const values = op === Op.DefineProperty || op === Op.Inspect ? operands : operands.map((value) => this.live(value));
    if (isCall && this.suspended.size >= MOST_SUSPENDED && this.knownToSuspend.has(reference)) {
      this.turnTimer ??= setTimeout(() => this.startQueued(), TURN_MS);
      return new Promise<void>((start) => this.queued.push(start)).then(() => this.ask(op, reference.id, values));
    }
    const { size } = this.suspended;
    const result = this.ask(op, reference.id, values);
    if (this.suspended.size > size) this.knownToSuspend.add(reference);
    return result;
  }

  private startQueued(): void {
    clearTimeout(this.turnTimer);
    this.queued.shift()?.();
    this.turnTimer = this.queued.length > 0 ? setTimeout(() => this.startQueued(), TURN_MS) : undefined;
  }

  private ask(op: Op, target: number, operands: unknown[]): unknown {
    const { frames, deferred } = this;
    if (frames.length + this.suspended.size >= MAX_NESTING)
      throw syncError('ERR_SYNC_TOO_LARGE', `Calls and callbacks nest at most ${MAX_NESTING} deep.`);
    this.beforeSending(op >= Op.Construct);
    const frame: (typeof frames)[0] = { id: ++this.lastId };
    post(this.runtime.link, Tell.Callback, frame.id, op, prepend(target, operands));
    frames.push(frame);
    try {
      while (frame.answer === undefined) {
        if ((this.pending.get(this.awaited) ?? RUNNING) >= frame.id)
          return new Promise((resolve, reject) => this.suspended.set(frame.id, { resolve, reject }));
        const index = deferred.length === 0 ? -1 : deferred.findIndex((message) => callbackOf(message) >= frame.id);
        this.handle(index < 0 ? this.runtime.next() : deferred.splice(index, 1)[0]);
      }
    } finally {
      frames.pop();
      // The library may have called from its event loop, which has to learn what the caller does now.
      if (frames.length === 0) this.runtime.pump.rouse();
    }
    if (frame.answer[0]) throw frame.answer[1];
    return frame.answer[1];
  }

  private finish(id: number, isThrown: boolean, value: unknown): void {
    const frame = this.frames.findLast((each) => each.id === id);
    if (frame) return void (frame.answer = [isThrown, value]);
    this.suspended.get(id)?.[isThrown ? 'reject' : 'resolve'](value);
    this.suspended.delete(id);
    if (this.queued.length > 0 && this.suspended.size < MOST_SUSPENDED) this.startQueued();
  }

  protected override onNotice(notice: Notice, values: unknown[]): void {
    const [first, second] = values as [number, number];
    switch (notice) {
      case Notice.Idle:
        // A callback that waits for something else may still owe the library a synchronous result.
        if (this.frames.length === 0) [this.awaited, this.idleNumber] = [IDLE, first === 0 ? second : 0];
        return this.methods.clear();
      case Notice.Wait:
        [this.awaited, this.idleNumber] = [second, 0];
        if (this.pending.has(second)) this.pending.set(second, first);
        return;
      case Notice.Unwind:
        for (const id of [...this.frames.map((frame) => frame.id), ...this.suspended.keys()])
          if (id > first) this.finish(id, true, syncError('ERR_SYNC_TIMEOUT', 'The callback was interrupted.'));
        return;
      case Notice.Settled:
        this.promises.get(first)?.[second ? 'resolve' : 'reject'](values[2]);
        return void this.promises.delete(first);
      default:
        if (notice === Notice.Release) this.methods.clear();
        return super.onNotice(notice, values);
    }
  }

  protected override createOther(kind: Kind, id: number, reasons: unknown): object {
    if (kind === Kind.Signal) return this.signals.create(reasons as unknown[]);
    return CallersPromise.following((settlers) => {
      this.promises.set(id, settlers);
      this.ask(Op.Await, id, []);
    });
  }

  protected override sweep(): void {
    this.signals.sweep();
    super.sweep();
  }

  onRest(): void {
    if (!this.pending.has(this.awaited) || this.announced === this.awaited) return;
    this.announced = this.awaited;
    this.notify(Notice.Pending);
  }

  onEmpty(): boolean {
    if (this.idleNumber === 0) return false;
    if (this.borrowed.isSweepDue(true)) this.sweep();
    this.flush(true);
    this.notify(Notice.Quiet, this.idleNumber);
    this.idleNumber = 0;
    this.runtime.link.keepAlive(true);
    return true;
  }

  onStall(): void {
    if (!this.pending.has(this.awaited)) return;
    const advice =
      this.suspended.size > 1
        ? 'Callbacks that block end in the reverse of their order, so a later one cannot wait for an earlier one.'
        : undefined;
    this.answer(Tell.Thrown, this.awaited, neverSettles('The promise', advice));
    this.hold();
    this.runtime.pump.rouse();
  }

  onCallerExit(): void {
    this.awaited = IDLE;
  }

  reportFatal(error: unknown): boolean {
    const isCallers = originOf(error)?.holder === this;
    if (isCallers) this.notify(Notice.Uncaught, error);
    return isCallers;
  }
}
