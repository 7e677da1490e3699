/* Takes requests off the link, runs them, and answers each once. */
import { isCloneError, messageOf, syncError } from '../base/errors';
import { native } from '../base/native';
import { LINGER, nextTick, setImmediate } from '../base/time';
import type { Message } from '../codec/format';
import { define } from '../codec/shapes';
import { describeThrown, isError, type Thrown } from '../codec/thrown';
import { type Link, post } from '../transport/link';
import { Ask, type Path, type Setup, Tell } from '../transport/protocol';
import { callExport, describeExport, getExport } from './exports';
import { die, onEnding, quit } from './last-words';
import { explainOuterVariable, load, type Namespace } from './load';
import { forwardOutput } from './output';
import { StallWatch } from './stall';

/** How long back-to-back calls may keep timers and I/O waiting. */
const TURN_MS = 1;

const resolved = Promise.resolve();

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

export class Server {
  private namespace: Namespace | undefined;
  private readonly paths: Path[] = [];
  /** The requests whose promises are being awaited. */
  private readonly pending = new Set<number>();
  private readonly stallWatch = new StallWatch(() => this.failStalled());
  private taken = 0;
  /** Whether a `pump` is on its way. If not, we rest in the event loop with the bell armed. */
  private isAwake = true;
  private turnEnd = 0;

  constructor(private readonly link: Link) {
    onEnding(({ exitCode, fatal }) => {
      const say = (thrown?: Thrown): boolean => post(link, Tell.Dying, 0, exitCode, [this.taken, thrown]);
      if (fatal) this.sendThrown(fatal.error, say);
      else say();
      link.close();
    });
    forwardOutput(link);
    link.listen(() => this.wake());
  }

  async start(): Promise<void> {
    try {
      let message;
      while (!(message = this.link.receive(Infinity))) if (this.link.ended) return quit();
      this.taken++;
      if (message.failure) throw message.failure.error;
      const [setup, globals] = message.values as [Setup, object | undefined];
      for (const [name, value] of Object.entries(globals ?? {})) define(globalThis, name, value);
      this.stallWatch.takeStock();
      this.namespace = await load(setup.target);
    } catch (error) {
      // A failed import is cached for good, so only a new worker can try again.
      return die(error);
    }
    post(this.link, Tell.Loaded, 0, undefined, undefined, false);
    this.isAwake = false;
    this.wake();
  }

  private wake(): void {
    if (this.isAwake) return;
    this.isAwake = true;
    this.turnEnd = native.now() + TURN_MS;
    this.pump();
  }

  /** Handles one message, and comes back once the promises and ticks that it started have run. */
  private readonly pump = (): void => {
    // While a call awaits I/O, the event loop must not be kept waiting.
    const message = this.link.receive(this.pending.size === 0 ? LINGER : 0);
    if (message !== undefined) {
      this.taken++;
      this.handle(message);
    } else if (this.link.ended) {
      return quit();
    } else if (this.link.arm()) {
      return this.rest();
    }
    void resolved.then(this.schedule);
  };

  private readonly schedule = (): void => {
    if (native.now() < this.turnEnd) nextTick(this.pump);
    else setImmediate(this.nextTurn);
  };

  private readonly nextTurn = (): void => {
    this.isAwake = false;
    this.wake();
  };

  private rest(): void {
    this.isAwake = false;
    this.stallWatch.restart();
    this.link.keepAlive(this.pending.size === 0);
  }

  private handle({ kind, id, values, failure }: Message): void {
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
      send(describeThrown(error, (value) => this.link.copy(value)));
    } catch (cause) {
      send(describeThrown(unsendable(cause), primitiveOnly));
    }
  }

  private answer(kind: Tell, id: number, value: unknown): void {
    post(this.link, kind, id, value, undefined, false);
    if (this.isAwake) return;
    // The next request often follows at once, so look for it before resting again.
    this.isAwake = true;
    this.turnEnd = native.now() + TURN_MS;
    void resolved.then(this.schedule);
  }

  private failStalled(): void {
    const error = (what: string): Error =>
      syncError(
        'ERR_SYNC_NEVER_SETTLED',
        `${what} can never settle: the worker has no timer, I/O or other work left that could resolve it. ` +
          'Look for a path on which neither resolve nor reject is called.',
      );
    if (!this.namespace) return die(error('What the module awaits while it loads'));
    this.link.keepAlive(true);
    for (const id of this.pending) if (this.pending.delete(id)) this.reject(id, error("The function's promise"));
  }
}
