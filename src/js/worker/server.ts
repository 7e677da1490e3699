/* Takes requests off the link, runs them, and answers each once. */
import { isCloneError, messageOf, syncError } from '../base/errors';
import type { Message } from '../codec/format';
import { define } from '../codec/shapes';
import { snapshot } from '../codec/snapshot';
import { describeThrown, isError, type Thrown } from '../codec/thrown';
import { type Link, post } from '../transport/link';
import { Ask, type Path, type Setup, Tell } from '../transport/protocol';
import { callExport, describeExport, getExport } from './exports';
import { die, onEnding, quit } from './last-words';
import { explainOuterVariable } from './inline';
import { load, prepare } from './load';
import type { Namespace } from './resolve';
import { forwardOutput } from './output';
import { type Handler, Pump } from './pump';
import { StallWatch } from './stall';

function primitiveOnly(value: unknown): unknown {
  if (Object(value) === value || typeof value === 'symbol') throw new TypeError('Not a primitive.');
  return value;
}

/** A getter's error and a size limit speak for themselves. */
function unsendable(cause: unknown): Error {
  if (isError(cause) && !isCloneError(cause)) return cause;
  const error = new Error(`Cannot serialize worker response: ${messageOf(cause)}`, { cause });
  return Object.assign(error, { code: 'ERR_SYNC_UNCLONEABLE' });
}

export class Server implements Handler {
  private setup: Setup | undefined;
  private namespace: Namespace | undefined;
  private readonly paths: Path[] = [];
  /** The requests whose promises are being awaited. */
  private readonly pending = new Set<number>();
  private readonly stallWatch = new StallWatch(() => this.failStalled());
  private readonly pump: Pump;
  private taken = 0;

  constructor(private readonly link: Link) {
    onEnding(({ exitCode, fatal }) => {
      const say = (thrown?: Thrown): boolean => post(link, Tell.Dying, 0, exitCode, [this.taken, thrown]);
      if (fatal) this.sendThrown(fatal.error, say);
      else say();
      link.close();
    });
    forwardOutput(link);
    this.pump = new Pump(link, this);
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
      await prepare(setup);
      this.stallWatch.takeStock();
      this.namespace = await load(setup);
    } catch (error) {
      // A failed import is cached for good, so only a new worker can try again.
      return die(error);
    }
    post(this.link, Tell.Loaded, 0, undefined, undefined, false);
    this.pump.start();
  }

  get isAwaiting(): boolean {
    return this.pending.size > 0;
  }

  onRest(): void {
    this.stallWatch.restart();
  }

  handle({ kind, id, values, failure }: Message): void {
    this.taken++;
    if (failure) return this.reject(id, failure.error);
    const namespace = this.namespace!;
    const head = values.shift();
    try {
      switch (kind as Ask) {
        case Ask.Call:
          return this.settle(
            id,
            callExport(namespace, typeof head === 'number' ? this.paths[head] : (head as Path), values),
          );
        case Ask.Get:
          return this.settle(id, getExport(namespace, head as Path));
        case Ask.Describe:
          return this.resolve(id, describeExport(namespace, head as Path));
        case Ask.Define:
          this.paths[id] = head as Path;
          return;
        case Ask.Ping:
          return this.answer(Tell.Pong, id, undefined);
      }
    } catch (error) {
      this.reject(id, error);
    }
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
      this.answer(Tell.Result, id, value);
    } catch (error) {
      this.reject(id, unsendable(error));
    }
  }

  private reject(id: number, error: unknown): void {
    explainOuterVariable(error);
    this.sendThrown(error, (thrown) => this.answer(Tell.Thrown, id, thrown));
  }

  /** If the error cannot be sent, the reason why is sent in its place. */
  private sendThrown(error: unknown, send: (thrown: Thrown) => void): void {
    try {
      send(describeThrown(error, (value) => snapshot(value, (packet) => this.link.checkHosts(packet.hosts))));
    } catch (cause) {
      send(describeThrown(unsendable(cause), primitiveOnly));
    }
  }

  private answer(kind: Tell, id: number, value: unknown): void {
    post(this.link, kind, id, value, undefined, false);
    // The next request often follows at once, so look for it before resting again.
    this.pump.rouse();
  }

  private failStalled(): void {
    const error = (what: string): Error =>
      syncError(
        'ERR_SYNC_NEVER_SETTLED',
        `${what} can never settle: the worker has no timer, I/O or other work left that could resolve it. ` +
          'Look for a path on which neither resolve nor reject is called.',
      );
    const isSynckit = this.setup?.target.kind === 'synckit';
    if (!this.namespace)
      return die(error(isSynckit ? 'The wait for runAsWorker() to be called' : 'What the module awaits as it loads'));
    this.link.keepAlive(true);
    for (const id of this.pending) if (this.pending.delete(id)) this.reject(id, error("The function's promise"));
  }
}
