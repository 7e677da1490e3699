/* The life of a pool's tasks: into the queue, to a worker, and to an answer or a failure. */
import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { syncError } from '../base/errors';
import { ifInterrupted, withdraw } from '../base/interrupt';
import { native } from '../base/native';
import { deadlineAfter, timeLeft } from '../base/time';
import { allocate } from '../codec/buffers';
import { encode, type Encoder } from '../codec/encoder';
import { Allow, ID_AT, type Message, type Packet } from '../codec/format';
import { Callbacks } from '../remote/callbacks';
import type { Launch } from '../remote/launch';
import { type Death, warnOfDeath } from '../remote/death';
import { encodeRequest, nextId, timedOut } from '../remote/request';
import { RemoteStream } from '../remote/streams';
import { thrownBy } from '../transport/outcome';
import { Ask, Tell } from '../transport/protocol';
import { Crew, type Employer, type Limits, type Member } from './crew';
import { Deadlines } from './deadlines';
import { copyOf, hold } from './packets';
import type { Task, Terms } from './task';

/** After this many workers in a row have died without doing anything, the queued tasks fail. */
const MOST_BARREN_DEATHS = 3;
const MESSAGES_PER_ROUND = 256;
/** The answers to so many tiny tasks fit a worker's ring. */
const BURST = 1024;

/** The worker whose callback is running. It is kept waiting, so it runs what the callback submits. */
let callingBack: AsyncLocalStorage<{ member: Member; call: number }> | undefined;

export class Scheduler implements Employer {
  readonly crew: Crew;
  completed = 0;
  failed = 0;
  /** Called whenever the last task has ended. */
  onDrained: (() => void) | undefined;
  private readonly tasks = new Map<number, Task>();
  private readonly deadlines = new Deadlines((tasks) => this.expire(tasks));
  private barrenDeaths = 0;
  private runs = 0;
  private isBlocked = false;
  private inbox: Buffer<ArrayBuffer> | undefined;

  constructor(
    launch: Launch,
    private readonly limits: Limits,
  ) {
    this.crew = new Crew(launch, limits, this);
  }

  get isIdle(): boolean {
    return this.tasks.size === 0;
  }

  get hasRoom(): boolean {
    const { maxWorkers, concurrency, maxQueue } = this.limits;
    return this.tasks.size < maxWorkers * concurrency + maxQueue || this.waitingMember() !== undefined;
  }

  /** The worker that waits for the callback that we are in, if we are in one. */
  waitingMember(): Member | undefined {
    const { member, call } = callingBack?.getStore() ?? {};
    const isWaiting =
      member && this.crew.members.get(member.number) === member && (this.tasks.has(call!) || member.streams.has(call!));
    return isWaiting ? member : undefined;
  }

  grow(): void {
    this.crew.grow(this.tasks.size, this.barrenDeaths === 0 ? this.limits.minWorkers : 0);
  }

  /**
   * Call before each `run`. In a long burst the event loop does not turn, so answers would overflow
   * their rings and finished tasks would pile up. But a callback must not run inside another's `run`,
   * and a bounded queue has to fill predictably.
   */
  keepUp(): void {
    if (++this.runs % BURST !== 0 || callingBack !== undefined || this.limits.maxQueue < Infinity) return;
    for (const member of this.crew.members.values()) member.drain();
  }

  call(name: string, values: readonly unknown[], terms: Terms, settle: Task['settle']): Task {
    if (!this.hasRoom) {
      throw syncError(
        'ERR_SYNC_QUEUE_FULL',
        `The pool's queue is full: 'maxQueue' is ${this.limits.maxQueue}. Await drained(), or raise it.`,
      );
    }
    const isPatient = !terms.isBlocking && this.limits.concurrency > 1;
    return this.submit(Ask.Call, nextId(isPatient), name, values, terms, settle, this.waitingMember());
  }

  /** Sends a request to `member`, or without one through the queue. */
  private submit(
    kind: Ask,
    id: number,
    head: unknown,
    rest: readonly unknown[],
    terms: Terms,
    settle: Task['settle'],
    member?: Member,
  ): Task {
    const packet = encodeRequest(kind, id, head, rest, Allow.Hosts);
    const task: Task = {
      id,
      terms,
      callbacks: Callbacks.of(packet),
      isQueued: !member,
      held: undefined,
      member,
      settle,
    };
    let hungry;
    try {
      if (member) member.send(packet);
      else hungry = this.enqueue(task, packet);
    } finally {
      packet.release();
    }
    member?.sentTasks.add(task);
    if (task.callbacks) this.prepare(task.callbacks, task);
    this.deadlines.add(task);
    if (this.tasks.set(id, task).size === 1) this.crew.setBusy(true);
    if (hungry) this.wake(hungry);
    return task;
  }

  /** Gives the worker that has to be woken for the task. */
  private enqueue(task: Task, packet: Encoder): Member | undefined {
    this.crew.grow(this.tasks.size + 1, 0);
    task.held = hold(packet);
    const entry = task.held ? encode(Ask.Placeholder, task.id, undefined) : packet;
    const hungry = native.queuePush(this.crew.queue, task.id, entry.bytes, entry.length);
    if (entry !== packet) entry.release();
    return hungry === 0 ? undefined : this.crew.members.get(hungry);
  }

  wake(member: Member): void {
    if (!this.crew.isIsolated) return member.post(Ask.Wake, 0);
    // It may have died since it last spoke, and a task that it never began must not fail with it.
    member.drain();
    this.feed(member);
  }

  private prepare(callbacks: Callbacks, { id: call, terms }: Task): void {
    const storage = (callingBack ??= new AsyncLocalStorage());
    callbacks.around = AsyncResource.bind((run, member) => storage.run({ member: member as Member, call }, run));
    if (terms.isBlocking) return;
    callbacks.onPromise = (answered, remote) => {
      (remote as Member).awaitedCallbacks++;
      void answered.then(() => (remote as Member).awaitedCallbacks--);
    };
  }

  /** Handles the workers' messages on this thread until `isDone`. */
  block(isDone: () => boolean, onInterrupt: () => void): void {
    const wasBlocked = this.isBlocked;
    const cleanup = ifInterrupted(() => {
      this.isBlocked = wasBlocked;
      onInterrupt();
    });
    this.isBlocked = true;
    try {
      for (let news = 0, wait = 0; !isDone();) {
        const before = news;
        news = native.newsWait(this.crew.queue, before, wait);
        if (wait > 0 && news === before) Callbacks.runHeld();
        const isBehind = this.hearMembers();
        if (timeLeft(this.deadlines.earliest) === 0) this.deadlines.expire();
        wait = isBehind ? 0 : timeLeft(this.deadlines.earliest);
      }
    } finally {
      withdraw(cleanup);
      this.isBlocked = wasBlocked;
    }
  }

  /** Returns whether some worker may have more to say. */
  private hearMembers(): boolean {
    let isBehind = false;
    for (const member of this.crew.members.values()) {
      let count = 0;
      while (count < MESSAGES_PER_ROUND && member.step(0)) count++;
      isBehind ||= count === MESSAGES_PER_ROUND;
      this.feed(member);
    }
    return isBehind;
  }

  /**
   * Takes tasks from the queue on a worker's behalf. A worker in another process cannot do so itself.
   * And while we block, a task that awaits one of our async callbacks cannot move, so it lends its place.
   */
  private feed(member: Member): void {
    const isFed = this.crew.isIsolated && member.isLoaded;
    const places = (isFed ? this.limits.concurrency : 0) + (this.isBlocked ? member.awaitedCallbacks : 0);
    while (member.isAlive && member.sentTasks.size < places) {
      const inbox = (this.inbox ??= allocate(native.FRAME_BYTES));
      const length = native.queueTake(this.crew.queue, member.number, inbox, 0, isFed);
      if (length < 0) return;
      const task = this.tasks.get(inbox.readUInt32LE(ID_AT));
      if (task) this.hand(task, member, task.held ?? copyOf(inbox, length));
    }
  }

  private hand(task: Task, member: Member, packet: Packet): void {
    task.held = undefined;
    task.member = member;
    member.sentTasks.add(task);
    try {
      member.send(packet);
    } catch (error) {
      this.end(task, false, error);
    }
  }

  hear(message: Message, member: Member): void {
    const { kind, id } = message;
    member.pingedAt = undefined;
    if (kind === Tell.Pong) return;
    if (kind === Tell.Callback) {
      return Callbacks.answer(message, member, (call) => (this.tasks.get(call) ?? member.streams.get(call))?.callbacks);
    }
    const task = this.tasks.get(id);
    if (kind === Tell.Claim) return task?.held && this.hand(task, member, task.held);
    if (kind === Tell.Loaded) return this.feed(member);
    member.hasAnswered = true;
    member.lastActive = native.now();
    this.barrenDeaths = 0;
    if (kind === Tell.Stream)
      this.openStream(new RemoteStream(member, id, task?.callbacks, () => this.crew.stopIfRetired(member)), task);
    else if (task && kind === Tell.Result && !message.failure) this.end(task, true, message.values[0]);
    else if (task) this.end(task, false, thrownBy(message));
    this.feed(member);
    this.crew.stopIfRetired(member);
  }

  private openStream(stream: RemoteStream, task: Task | undefined): void {
    if (task) this.end(task, true, stream);
    else stream.release();
  }

  /** One step of a stream. It goes straight to the stream's worker, and takes no place in the queue. */
  pull(stream: RemoteStream, values: unknown[], { isBlocking, timeout }: Terms, settle: Task['settle']): Task {
    const terms = { isBlocking, timeout, deadline: deadlineAfter(timeout) };
    return this.submit(Ask.Pull, nextId(!isBlocking), stream.id, values, terms, settle, stream.remote as Member);
  }

  /** Takes a task off the queue if it is still there, and says whether it was. */
  private unqueue(task: Task): boolean {
    return task.isQueued && this.tasks.has(task.id) && native.queueCancel(this.crew.queue, task.id);
  }

  /** Settles a task that is not in the queue, and gives the worker that may still be running it. */
  private end(task: Task, isFulfilled: boolean, value: unknown): Member | undefined {
    if (!this.tasks.delete(task.id)) return undefined;
    let runner = task.member;
    runner?.sentTasks.delete(task);
    if (task.isQueued) {
      if (runner) native.queueFinish(this.crew.queue, task.id);
      const number = native.queueForget(this.crew.queue, task.id);
      if (number !== 0) runner = this.crew.members.get(number);
      this[isFulfilled ? 'completed' : 'failed']++;
    }
    this.deadlines.delete(task);
    task.settle(isFulfilled, value);
    if (this.isIdle) {
      this.crew.setBusy(false);
      this.onDrained?.();
    }
    return runner;
  }

  /** Fails tasks, and replaces the workers that run them. */
  cancel(tasks: Task[], errorOf: (task: Task) => unknown): void {
    for (const task of tasks) this.unqueue(task);
    const runners = new Set(tasks.map((task) => this.end(task, false, errorOf(task))));
    for (const member of runners) {
      if (!member?.isAlive) continue;
      this.crew.dismiss(member);
      member.hasAnswered = true;
      member.stop('The worker was stopped, because another task on it timed out or was aborted.');
    }
  }

  /** Fails those of the tasks that no worker has begun. The others run to their own end. */
  cancelQueued(tasks: Task[], error: unknown): void {
    for (const task of tasks) if (this.unqueue(task)) this.end(task, false, error);
  }

  cancelAll(error: unknown): void {
    this.cancel([...this.tasks.values()], () => error);
  }

  private expire(tasks: Task[]): void {
    // An answer that has arrived beats a timer that fired late.
    for (const member of this.crew.members.values()) member.drain();
    this.cancel(tasks, (task) => timedOut(task.terms.timeout));
    this.crew.checkIdle();
  }

  bury(death: Death, member: Member): void {
    this.crew.dismiss(member);
    this.crew.members.delete(member.number);
    const taken = native.queueTasksOf(this.crew.queue, member.number).flatMap((id) => this.tasks.get(id) ?? []);
    let victims = [...taken, ...member.sentTasks];
    if (victims.length > 0 && member.isLoaded) this.barrenDeaths = 0;
    else if (!death.wasStopped && !member.hasAnswered) this.barrenDeaths += member.isLoaded ? 1 : MOST_BARREN_DEATHS;

    const isHopeless = this.barrenDeaths >= MOST_BARREN_DEATHS;
    if (isHopeless && this.crew.members.size === 0) victims = [...this.tasks.values()];
    if (victims.length === 0 && (member.isLoaded || this.crew.members.size === 0)) warnOfDeath(death);
    for (const task of victims) this.unqueue(task);
    for (const task of victims) this.end(task, false, death.error);
    if (!isHopeless) this.grow();
  }
}
