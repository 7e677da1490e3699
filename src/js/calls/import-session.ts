/* The caller's side of a worker of `importSync`. `worker/references.ts` says how the two take turns. */
import { syncError } from '../base/errors';
import { endJob, onSettled } from '../base/internals';
import { guard, type Resettable } from '../base/interrupt';
import { native } from '../base/native';
import { isNode } from '../base/runtime';
import { deadlineAfter, isUndisturbed, nextWait, setImmediate, timeLeft, whileBlocked } from '../base/time';
import { type Message, Special } from '../codec/format';
import { Membrane } from '../references/membrane';
import { KnownMethods } from '../references/method-cache';
import { perform, present } from '../references/operations';
import { Kind, Notice, Op, OPS, prepend } from '../references/protocol';
import { originOf, type Reference } from '../references/reference';
import { type Death, warnOfDeath } from '../remote/death';
import type { Launch } from '../remote/launch';
import { explainUnsendable, nextId, timedOut, withCallerFrames } from '../remote/request';
import { type Owner, SupervisedWorker } from '../remote/supervised-worker';
import { NOT_SENT, NOT_YET } from '../transport/link';
import { unsendable } from '../transport/outcome';
import { Ask, Tell } from '../transport/protocol';
import { deadlock, findSuspect } from './blocked';
import type { Progress } from './job';

/** An operation that is waited for, or a job. */
interface Call {
  readonly id: number;
  /** `lent.clock` when it was sent. */
  readonly since: number;
  readonly deadline: number;
  answer: Message | undefined;
  /** Whether the worker has said that it waits for a promise. */
  isPending: boolean;
}

/** After this much silence, we ask whether the worker waits for us. */
const SILENCE_MS = 3000;

/** Set while an operation that is no promise is waited for. That is no `await`, so other workers stand still too. */
let isBetweenStatements = false;

export class ImportSession extends Membrane implements Owner, Resettable {
  readonly worker: SupervisedWorker;
  /** The operations that we block on, innermost last. */
  private readonly blocked: Call[] = [];
  private readonly jobs = new Map<number, Call>();
  /** The id that the innermost wait is for, or 0 while the user's code runs. */
  private waitingFor = 0;
  /** The id of the callback that is running, or 0. */
  private callback = 0;
  /** Whether a request of the worker's may have been lost. */
  private isOutOfStep = false;
  /** Whether the worker has yet to hear that we are idle. */
  private isActive = false;
  private idleNumber = 0;
  /** What nobody waits for any more. A worker that is still at it does not keep the process alive. */
  private readonly givenUp = new Set<number>();
  /** Whether the worker has run no code since its last message. */
  private isFresh = false;
  private readonly methods = new KnownMethods();
  /** The ids of our pending promises that the worker listens to. */
  private readonly awaitedPromises = new Set<number>();
  private readonly framed = new WeakSet<object>();
  private uncaught: { error: unknown } | undefined;
  private hasWarned = false;

  constructor(
    launch: Launch,
    private readonly timeout: number,
  ) {
    super(true);
    this.worker = new SupervisedWorker(launch, this);
    this.worker.link.boundary = this;
  }

  get isAlive(): boolean {
    return this.worker.isAlive;
  }

  get isIdle(): boolean {
    return !this.isActive && this.callback === 0;
  }

  peek(reference: Reference, key: string | symbol): unknown {
    if (key === Symbol.dispose) return () => this.dispose(reference);
    return this.isFresh && reference.isUsable ? this.methods.get(reference.id, key) : undefined;
  }

  request(op: Op, { id }: Pick<Reference, 'id'>, operands: unknown[], entry: Function): unknown {
    const call = this.prepare(op, false);
    const values = prepend(id, operands);
    const head = op + OPS * this.callback;
    // Mostly one native call does it all.
    const direct = isUndisturbed(this.serveElsewhere)
      ? this.worker.exchange(Ask.Operation, call.id, head, values, this.timeout)
      : NOT_SENT;
    if (direct === NOT_SENT) this.send(call, head, values);
    else if (direct !== NOT_YET) return ((this.isFresh = this.jobs.size === 0), direct);
    try {
      this.block(call, call.deadline);
    } finally {
      if (call.answer === undefined) this.abandon(call);
    }
    const value = this.outcome(call, entry);
    const slot = call.answer!.values[1] as number | undefined;
    if (slot !== undefined && this.isFresh) this.methods.set(slot, id, operands[0] as string | symbol, value);
    return value;
  }

  /** Sends an operation without waiting for it. */
  start(op: Op, { id }: Reference, operands: unknown[]): Progress {
    const call = this.prepare(op, true);
    this.send(call, op + OPS * this.callback, prepend(id, operands));
    this.jobs.set(call.id, call);
    return {
      wait: (deadline) => {
        guard(this);
        if (call.answer !== undefined || !this.isAlive) return true;
        this.activate();
        this.notify(Notice.Wait, this.callback, call.id);
        this.givenUp.add(call.id);
        this.block(call, Math.min(deadline, call.deadline));
        if (call.answer === undefined && timeLeft(call.deadline) === 0) this.abandon(call);
        return call.answer !== undefined || !this.isAlive || timeLeft(call.deadline) === 0;
      },
      result: (entry) => this.outcome(call, entry),
    };
  }

  private prepare(op: Op, isJob: boolean): Call {
    const { worker } = this;
    guard(this);
    worker.ensureResponsive();
    if (worker.death) {
      const advice = 'Call importSync again for a new one.';
      throw syncError('ERR_SYNC_WORKER_EXITED', `The worker of this reference has ended. ${advice}`, {
        cause: worker.death.error,
      });
    }
    this.activate();
    this.flush(op >= Op.Construct);
    const deadline = deadlineAfter(this.timeout);
    return { id: nextId(isJob), since: ++this.lent.clock, deadline, answer: undefined, isPending: isJob };
  }

  private send({ id }: Call, head: number, operands: unknown[]): void {
    try {
      this.worker.post(Ask.Operation, id, head, operands);
    } catch (error) {
      throw explainUnsendable(error);
    }
  }

  private block(call: Call, deadline: number): void {
    const { worker, blocked, waitingFor } = this;
    const depth = blocked.push(call) - 1;
    let silentSince = 0;
    this.waitingFor = call.id;
    try {
      for (let wait = 1; call.answer === undefined && worker.isAlive && wait > 0;) {
        isBetweenStatements = !call.isPending;
        wait = nextWait(deadline, this.serveElsewhere);
        isBetweenStatements = false;
        if (worker.step(wait)) silentSince = 0;
        else if (call.isPending && native.now() - (silentSince ||= native.now()) > SILENCE_MS) {
          silentSince = Infinity;
          this.refuseDeadlock(call);
        }
      }
    } catch (error) {
      // The stack may have overflowed between taking a request and answering it.
      this.isOutOfStep = true;
      throw error;
    } finally {
      blocked.length = depth;
      this.waitingFor = waitingFor;
    }
  }

  private refuseDeadlock({ since }: Call): void {
    const suspect = findSuspect(this.lent, this.awaitedPromises, since);
    if (suspect?.isCertain) throw deadlock(suspect);
    if (!suspect || this.hasWarned) return;
    this.hasWarned = true;
    // `emitWarning` would wait for the event loop.
    process.emit('warning', Object.assign(deadlock(suspect), { name: 'UnawaitWarning' }));
  }

  private abandon({ id }: Call): void {
    this.jobs.delete(id);
    this.givenUp.add(id);
    if (this.isAlive) this.worker.abandon(id);
  }

  private outcome({ answer, since }: Call, entry: Function): unknown {
    if (answer === undefined)
      throw this.worker.death
        ? this.withFrames((this.uncaught ?? this.worker.death).error, entry)
        : timedOut(this.timeout);
    if (answer.kind === Tell.Result && answer.failure === undefined) return answer.values[0];
    const error = answer.failure ? answer.failure.error : answer.values[0];
    if (
      originOf(error)?.holder !== this ||
      Object.getOwnPropertyDescriptor(error, 'code')?.value !== 'ERR_SYNC_NEVER_SETTLED'
    )
      throw originOf(error) ? this.withFrames(error, entry) : error;
    const suspect = findSuspect(this.lent, this.awaitedPromises, since);
    throw suspect ? deadlock(suspect) : this.withFrames(error, entry);
  }

  /** An error that passes through several callbacks gets the caller's frames once. */
  private withFrames(error: unknown, entry: Function): unknown {
    if (Object(error) !== error || this.framed.has(error as object) || error === this.uncaught?.error) return error;
    this.framed.add(error as object);
    return withCallerFrames(error, entry);
  }

  onMessage(message: Message): void {
    const { kind, id, values } = message;
    if (kind === Tell.Notice) return this.onNotice(values.shift() as Notice, values);
    if (kind === Tell.Callback) return this.serve(message);
    const { blocked, jobs } = this;
    const call = blocked.at(-1)?.id === id ? blocked.at(-1) : (jobs.get(id) ?? blocked.find((each) => each.id === id));
    if (call !== undefined) call.answer = message;
    if (jobs.size > 0) jobs.delete(id);
    if (this.givenUp.size > 0) this.givenUp.delete(id);
    this.isFresh = id === this.waitingFor && jobs.size === 0;
  }

  private serve(message: Message): void {
    const { callback, waitingFor } = this;
    this.callback = message.id;
    this.waitingFor = 0;
    this.isFresh = this.jobs.size === 0;
    try {
      this.answer(message, waitingFor);
    } finally {
      this.callback = callback;
      this.waitingFor = waitingFor;
    }
  }

  /** Does what the worker asks of one of our objects. Mostly that is to call a callback. */
  private answer({ id, values, failure }: Message, resumes: number): void {
    let op = values[0] as Op;
    const target = values[1] as number;
    const operands = values.slice(2);
    const unwatch = this.holdWatches(operands);
    let kind = Ask.CallbackResult;
    let outcome;
    try {
      if (failure) throw failure.error;
      if (op === Op.Method) [op, operands[0]] = [Op.Apply, this.lent.get(operands[0] as number)];
      const object = this.lent.get(target) as object;
      if (op === Op.Await) this.follow(target, object as Promise<unknown>);
      else outcome = present(this, op, object, operands, perform(op, object, operands));
    } catch (error) {
      [kind, outcome] = [Ask.CallbackThrown, this.live(error)];
    }
    unwatch?.();
    if (this.awaitedPromises.size > 0) endJob();
    this.activate();
    this.flush(true);
    try {
      this.worker.post(kind, id, outcome, [resumes]);
    } catch (error) {
      this.worker.post(Ask.CallbackThrown, id, unsendable('the result of a callback', error), [resumes]);
    }
  }

  private follow(id: number, promise: Promise<unknown>): void {
    this.awaitedPromises.add(id);
    onSettled(promise, (isFulfilled, value) => {
      if (!this.awaitedPromises.delete(id) || !this.isAlive) return;
      this.activate();
      try {
        this.notify(Notice.Settled, id, isFulfilled, isFulfilled ? value : this.live(value));
      } catch (error) {
        this.notify(Notice.Settled, id, false, unsendable('the value of a promise', error));
      }
    });
  }

  protected override describeSignal(signal: AbortSignal): Special {
    signal.addEventListener('abort', this.onAbort);
    return new Special([Kind.Signal, this.lent.add(signal), signal.aborted ? [this.live(signal.reason)] : []]);
  }

  private readonly onAbort = ({ target }: Event): void => {
    const id = this.lent.idOf(target);
    if (id !== undefined && this.isAlive)
      this.request(Op.Abort, { id }, [this.live((target as AbortSignal).reason)], this.onAbort);
  };

  protected notify(notice: Notice, ...values: unknown[]): void {
    this.worker.post(Ask.Notice, 0, notice, values);
  }

  protected override onNotice(notice: Notice, values: unknown[]): void {
    const [first] = values;
    if (notice === Notice.Stale) this.methods.drop(first as number);
    else if (notice === Notice.Uncaught) this.uncaught = { error: first };
    else if (notice === Notice.Pending) for (const call of this.blocked.slice(-1)) call.isPending = true;
    else if (notice !== Notice.Quiet) super.onNotice(notice, values);
    else if (first === this.idleNumber && !this.isActive) {
      this.worker.link.keepAlive(false);
      whileBlocked.delete(this.serveElsewhere);
    }
  }

  /** Call before sending what may have the worker run code. */
  private activate(): void {
    this.isFresh = false;
    if (this.isOutOfStep) this.notify(Notice.Unwind, this.callback);
    this.isOutOfStep = false;
    if (this.isActive) return;
    setImmediate(this.rest);
    whileBlocked.add(this.serveElsewhere);
    this.isActive = true;
  }

  /** Lets the worker's event loop run. As long as that has work, the process stays alive, as it would for its own. */
  private readonly rest = (): void => {
    if (!this.isActive || !this.isAlive) return;
    this.activate();
    this.isActive = false;
    this.methods.drop(-1);
    if (this.borrowed.isSweepDue(true)) this.sweep();
    this.flush(true);
    this.notify(Notice.Idle, this.callback, ++this.idleNumber);
    this.worker.link.keepAlive(isNode && this.givenUp.size === 0);
  };

  /** Any other blocking wait stands for an `await`, during which the library would run. */
  private readonly serveElsewhere = (): void => {
    if (isBetweenStatements) return;
    const { waitingFor } = this;
    this.waitingFor = 0;
    this.rest();
    this.worker.drain();
    this.waitingFor = waitingFor;
  };

  private dispose(reference: Reference): void {
    try {
      if (reference.isUsable) reference.request(Op.Dispose, [], this.dispose);
    } finally {
      this.release(reference);
    }
  }

  release(reference: Reference): void {
    if (reference.isReleased) return;
    reference.isReleased = true;
    this.pinned.delete(reference.proxy);
    this.methods.drop(-1);
    this.borrowed.release(reference.id);
    if (this.isAlive) this.flush(false);
  }

  onDeath(death: Death): void {
    whileBlocked.delete(this.serveElsewhere);
    this.pinned.clear();
    this.lent.clear();
    if (this.blocked.length > 0) return;
    if (this.uncaught === undefined) return void (this.jobs.size === 0 && warnOfDeath(death));
    // It was thrown on this thread, where nothing caught it.
    setImmediate(() => {
      throw this.uncaught!.error;
    });
  }

  checkpoint(): () => void {
    const [depth, { callback, waitingFor }] = [this.blocked.length, this];
    return () => {
      for (const call of this.blocked.splice(depth))
        if (call.answer === undefined && !this.jobs.has(call.id)) this.abandon(call);
      [this.callback, this.waitingFor, this.isOutOfStep, this.isActive, isBetweenStatements] = [
        callback,
        waitingFor,
        true,
        false,
        false,
      ];
      if (this.isAlive) this.activate();
    };
  }
}
