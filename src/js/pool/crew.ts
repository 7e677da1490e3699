/* How many workers a pool has: starting them, and retiring them. */
import { isInterruptible, stayClearOfInterruption } from '../base/interrupt';
import { forgotten, native } from '../base/native';
import { clearTimeout, setTimeout } from '../base/time';
import type { Launch } from '../remote/launch';
import { type Owner, Remote } from '../remote/remote';
import { Ask } from '../transport/protocol';
import type { Task } from './task';

export interface Limits {
  minWorkers: number;
  maxWorkers: number;
  idleTimeout: number;
  maxQueue: number;
  concurrency: number;
}

export interface Employer extends Owner {
  /** Has a worker look at the queue. */
  wake(member: Member): void;
}

/** How long a worker without a task may leave a ping unanswered. */
const GRACE_MS = 1000;

export class Member extends Remote {
  number = 0;
  /** The tasks that we sent it. */
  readonly sentTasks = new Set<Task>();
  /** How many of its callbacks await something on our event loop. */
  awaitedCallbacks = 0;
  hasAnswered = false;
  lastActive = native.now();
  /** It takes no more tasks, and stops when it has none. */
  isRetiring = false;
  /** When it was sent the ping that it has yet to answer. */
  pingedAt: number | undefined;
}

export class Crew {
  readonly queue: number;
  readonly members = new Map<number, Member>();
  private readonly queueNumber = native.queueNumber();
  private lastNumber = 0;
  /** The members that are not retiring. */
  private active = 0;
  private isBusy = false;
  private isClosed = false;
  private sweeper: NodeJS.Timeout | undefined;

  constructor(
    private readonly launch: Launch,
    readonly limits: Limits,
    private readonly owner: Employer,
  ) {
    this.queue = native.queueOpen(this.queueNumber);
    // Not released on close: its figures stay readable, and a blocking wait may still be unwinding.
    forgotten.register(this, this.queue);
  }

  get isIsolated(): boolean {
    return this.launch.isolation === 'process';
  }

  /** Starts workers until there are enough for `tasks`, and at least `least`. */
  grow(tasks: number, least: number): void {
    const { maxWorkers, concurrency } = this.limits;
    while (!this.isClosed && this.active < maxWorkers && (this.active < least || this.active * concurrency < tasks)) {
      if (isInterruptible()) this.stayClear(tasks, least);
      const pool = { queue: this.queueNumber, worker: ++this.lastNumber, concurrency };
      native.queueAdmit(this.queue, pool.worker, true);
      const member = new Member(
        { ...this.launch, setup: { ...this.launch.setup, pool: this.isIsolated ? undefined : pool } },
        this.owner,
      );
      member.number = pool.worker;
      member.link.keepAlive(this.isBusy);
      this.members.set(member.number, member);
      this.active++;
      if (this.sweeper === undefined) this.sweepLater();
    }
  }

  /** Retires the workers beyond the maximum, idle ones first. */
  shrink(): void {
    const members = [...this.members.values()].sort((a, b) => Number(this.isIdle(b)) - Number(this.isIdle(a)));
    for (const member of members) if (this.active > this.limits.maxWorkers) this.retire(member);
  }

  /** Only a pool with work keeps the process alive. */
  setBusy(isBusy: boolean): void {
    this.isBusy = isBusy;
    for (const member of this.members.values()) member.link.keepAlive(isBusy);
  }

  /** Bars a worker from the queue. It may have been woken for a task, so the others are woken in its place. */
  dismiss(member: Member): void {
    if (member.isRetiring) return;
    member.isRetiring = true;
    this.active--;
    native.queueAdmit(this.queue, member.number, false);
    if (this.isBusy) for (const other of this.members.values()) this.owner.wake(other);
  }

  /**
   * Call when a task has run out of time. A worker without a task should have taken it, and may be
   * stuck in a loop that an earlier task left behind. So it is pinged, and replaced if it stays silent.
   */
  checkIdle(): void {
    this.replaceSilent();
    for (const member of this.members.values()) {
      if (member.pingedAt !== undefined || !member.isLoaded || this.hasTasks(member)) continue;
      member.pingedAt = native.now();
      member.post(Ask.Ping, 0);
      setTimeout(() => this.replaceSilent(), GRACE_MS + 10).unref();
    }
  }

  private replaceSilent(): void {
    for (const member of this.members.values()) {
      member.drain();
      // It may have taken a long task just as the ping was sent.
      const isSilent = native.now() - (member.pingedAt ?? Infinity) >= GRACE_MS && !this.hasTasks(member);
      if (isSilent) member.stop('The worker was stuck between tasks, and was stopped.');
    }
  }

  stopIfRetired(member: Member): void {
    if (member.isRetiring && this.isIdle(member)) member.stop('The worker was retired.');
  }

  close(): void {
    clearTimeout(this.sweeper);
    this.isClosed = true;
    for (const member of this.members.values()) member.stop('The pool was closed.');
  }

  private stayClear(tasks: number, least: number): void {
    stayClearOfInterruption(() => this.grow(tasks, least));
  }

  private retire(member: Member): void {
    this.dismiss(member);
    this.stopIfRetired(member);
  }

  private isIdle(member: Member): boolean {
    return member.streams.size === 0 && !this.hasTasks(member);
  }

  private hasTasks(member: Member): boolean {
    return member.sentTasks.size > 0 || native.queueTasksOf(this.queue, member.number).length > 0;
  }

  private sweepLater(): void {
    const { idleTimeout } = this.limits;
    const period = Math.min(Math.max(idleTimeout / 4, 10), 60_000);
    this.sweeper =
      this.members.size > 0 && idleTimeout < Infinity ? setTimeout(() => this.sweep(), period).unref() : undefined;
  }

  private sweep(): void {
    const now = native.now();
    for (const member of this.members.values()) {
      if (!member.isLoaded || !this.isIdle(member)) member.lastActive = now;
      else if (
        now - member.lastActive >= this.limits.idleTimeout &&
        this.active > this.limits.minWorkers &&
        !this.hasQueued()
      )
        this.retire(member);
    }
    this.sweepLater();
  }

  private hasQueued(): boolean {
    return native.queueStats(this.queue)[0] > 0;
  }
}
