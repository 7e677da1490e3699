/* The tasks of one `run`, `map` or step of a stream, which succeed or fail together. */
import { RemoteStream } from '../remote/streams';
import type { Scheduler } from './scheduler';
import type { Task } from './task';

/** Submits the task at `index`. */
export type Start = (index: number, settle: Task['settle']) => Task;

export class Batch {
  isDone = false;
  private readonly results: unknown[];
  private readonly tasks: (Task | undefined)[] = [];
  private running = 0;

  constructor(
    private readonly scheduler: Scheduler,
    private readonly count: number,
    private readonly start: Start,
    private readonly signal: AbortSignal | undefined,
    private readonly resolve: (results: unknown[]) => void,
    private readonly reject: (error: unknown) => void,
  ) {
    this.results = new Array(count);
    if (signal?.aborted) {
      this.fail(signal.reason);
    } else {
      signal?.addEventListener('abort', this);
      this.advance();
    }
  }

  /** The signal's listener. */
  handleEvent(): void {
    this.abort(this.signal!.reason);
  }

  /** Fails the batch, and replaces the workers that run its tasks. */
  abort(error: unknown): void {
    if (this.finish()) this.reject(error);
    this.scheduler.cancel(this.unsettled(), () => error);
  }

  /** Submits as many tasks as the queue has room for, so that a long `map` does not overflow it. */
  private advance(): void {
    const { tasks, scheduler } = this;
    try {
      while (!this.isDone && tasks.length < this.count && (this.running === 0 || scheduler.hasRoom)) {
        const index = tasks.push(undefined) - 1;
        this.running++;
        tasks[index] = this.start(index, (isFulfilled, value) => this.settle(index, isFulfilled, value));
      }
    } catch (error) {
      return this.fail(error);
    }
    if (this.running === 0 && this.finish()) this.resolve(this.results);
  }

  private settle(index: number, isFulfilled: boolean, value: unknown): void {
    this.tasks[index] = undefined;
    this.running--;
    if (!isFulfilled) return this.fail(value);
    this.results[index] = value;
    this.advance();
  }

  private fail(error: unknown): void {
    if (!this.finish()) return;
    this.reject(error);
    this.scheduler.cancelQueued(this.unsettled(), error);
    for (const result of this.results) if (result instanceof RemoteStream) result.release();
  }

  private unsettled(): Task[] {
    return this.tasks.filter((task) => task !== undefined);
  }

  private finish(): boolean {
    if (this.isDone) return false;
    this.signal?.removeEventListener('abort', this);
    return (this.isDone = true);
  }
}
