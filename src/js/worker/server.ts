/* Takes requests off the link, runs them, and answers each once. */
import { define } from '../base/define';
import { syncError } from '../base/errors';
import { native } from '../base/native';
import { receiveCallbacksAs } from '../codec/decoder';
import type { Message } from '../codec/format';
import type { Thrown } from '../codec/thrown';
import { type Link, post } from '../transport/link';
import { callHasEnded, sendThrown, unsendable } from '../transport/outcome';
import { Ask, isPatient, type Path, type Setup, Tell } from '../transport/protocol';
import { Callbacks } from './callbacks';
import { callExport, describeExport, getExport } from './exports';
import { explainOuterVariable } from './inline';
import { die, onEnding, quit } from './exit';
import { load, prepare } from './load';
import { forwardOutput } from './output';
import { type Handler, Pump } from './pump';
import type { Namespace } from './resolve';
import { StallWatch } from './stall';
import { isStream, Streams } from './streams';
import { Tasks } from './tasks';

const RESPONSE = 'worker response';

function neverSettles(what: string): Error {
  return syncError(
    'ERR_SYNC_NEVER_SETTLED',
    `${what} can never settle: the worker has no timer, I/O or other work left that could resolve it. ` +
      'Look for a path on which neither resolve nor reject is called.',
  );
}

export class Server implements Handler {
  private setup: Setup | undefined;
  private namespace: Namespace | undefined;
  private tasks: Tasks | undefined;
  private readonly paths: Path[] = [];
  /** The request whose function is running now, and those whose promises are being awaited. */
  private current = 0;
  private readonly pending = new Set<number>();
  private readonly streams = new Streams();
  private readonly callbacks: Callbacks;
  private readonly stallWatch: StallWatch;
  private readonly pump: Pump;
  /** How many messages came over the link. */
  private taken = 0;

  constructor(private readonly link: Link) {
    onEnding(({ exitCode, fatal }) => {
      const say = (thrown?: Thrown): boolean => post(link, Tell.Dying, 0, exitCode, [this.taken, thrown]);
      if (fatal) sendThrown(link, RESPONSE, fatal.error, say);
      else say();
      link.close();
    });
    this.stallWatch = new StallWatch(link, () => this.failStalled());
    forwardOutput(link);
    this.pump = new Pump(link, this);
    this.callbacks = new Callbacks(link);
    receiveCallbacksAs(
      (call, position) =>
        (...values: unknown[]) =>
          this.callBack(call, position, values),
    );
  }

  async start(): Promise<void> {
    try {
      let message;
      while (!(message = this.link.receive(Infinity))) if (this.link.ended) return quit();
      this.taken++;
      if (message.failure) throw message.failure.error;
      const [setup, globals] = message.values as [Setup, object | undefined];
      for (const [name, value] of Object.entries(globals ?? {})) define(globalThis, name, value);
      this.setup = setup;
      if (setup.pool) {
        this.tasks = new Tasks(setup.pool);
        this.link.onSend = native.newsPost;
      }
      await prepare(setup);
      this.stallWatch.takeStock();
      this.namespace = await load(setup);
    } catch (error) {
      // A failed import is cached for good, so only a new worker can try again.
      return die(error);
    }
    post(this.link, Tell.Loaded, 0);
    this.pump.start();
  }

  get isAwaiting(): boolean {
    return this.pending.size > 0 && !this.callbacks.isWaiting;
  }

  onRest(): void {
    this.stallWatch.restart();
  }

  receive(wait: number): Message | undefined {
    // A worker that sleeps does so on its link, where the pool wakes it for a task.
    const takesTask = wait <= 0 && this.tasks !== undefined;
    const isBusy = this.pending.size > 0;
    const message = this.link.receive(takesTask && !isBusy ? 0 : wait);
    if (message === undefined) return takesTask ? this.tasks!.take(isBusy ? 0 : wait) : undefined;
    this.taken++;
    return message;
  }

  handle(message: Message): void {
    const { kind, id, values, failure } = message;
    if (kind === Ask.CallbackResult || kind === Ask.CallbackThrown) return this.callbacks.settle(message);
    if (failure) return this.reject(id, failure.error);
    try {
      this.current = id;
      this.run(kind, id, values.shift(), values);
    } catch (error) {
      this.reject(id, error);
    }
    this.current = 0;
  }

  private run(kind: Ask, id: number, head: unknown, rest: unknown[]): void {
    const namespace = this.namespace!;
    switch (kind) {
      case Ask.Call:
        return this.settle(
          id,
          callExport(namespace, typeof head === 'number' ? this.paths[head] : [head as string], rest),
        );
      case Ask.Pull:
        return this.settle(id, this.streams.pull(head as number, rest[0] as 'next' | 'return', rest[1]));
      case Ask.Get:
        return this.settle(id, getExport(namespace, head as Path));
      case Ask.Describe:
        return this.resolve(id, describeExport(namespace, head as Path));
      case Ask.Define:
        this.paths[id] = head as Path;
        return;
      case Ask.Placeholder:
        return void post(this.link, Tell.Claim, id);
      case Ask.Chdir:
        return process.chdir(head as string);
      case Ask.Rest:
        return this.pump.stopDozing();
      case Ask.Ping:
        return this.answer(Tell.Pong, id, undefined);
    }
  }

  private callBack(call: number, position: number, values: unknown[]): Promise<unknown> {
    const isLive = call === this.current || this.pending.has(call) || this.streams.has(call);
    if (!isLive) return Promise.reject(callHasEnded());
    this.pump.rouse();
    return this.callbacks.invoke(call, position, values);
  }

  private settle(id: number, result: unknown): void {
    if (typeof (result as PromiseLike<unknown> | undefined)?.then !== 'function') return this.resolve(id, result);
    this.pending.add(id);
    Promise.resolve(result).then(
      (value) => this.pending.delete(id) && this.resolve(id, value),
      (error) => this.pending.delete(id) && this.reject(id, error),
    );
  }

  private resolve(id: number, value: unknown): void {
    try {
      if (!isStream(value)) return this.answer(Tell.Result, id, value);
      this.streams.add(id, value);
      this.answer(Tell.Stream, id, undefined);
    } catch (error) {
      this.reject(id, unsendable(RESPONSE, error));
    }
  }

  private reject(id: number, error: unknown): void {
    explainOuterVariable(error);
    sendThrown(this.link, RESPONSE, error, (thrown) => this.answer(Tell.Thrown, id, thrown));
  }

  private answer(kind: Tell, id: number, value: unknown): void {
    this.tasks?.finish(id);
    // Only a pool may be in its event loop. Any other caller is blocked, or has given up.
    post(this.link, kind, id, value, undefined, this.tasks !== undefined);
    // The next request often follows at once, so look for it before resting again.
    this.pump.rouse();
  }

  private failStalled(): void {
    if (!this.namespace) {
      const isSynckit = this.setup?.target.kind === 'synckit';
      return die(
        neverSettles(isSynckit ? 'The wait for runAsWorker() to be called' : 'What the module awaits as it loads'),
      );
    }
    this.link.keepAlive(true);
    for (const id of this.pending) {
      if (!isPatient(id) && this.pending.delete(id)) this.reject(id, neverSettles("The function's promise"));
    }
  }
}
