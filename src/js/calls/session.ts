/* Blocking calls to one module or inline function, whose worker is started and replaced as needed. */
import { ifInterrupted, isInterruptible, stayClearOfInterruption, withdraw } from '../base/interrupt';
import { deadlineAfter, timeLeft } from '../base/time';
import type { Encoder } from '../codec/encoder';
import { Allow, type Message } from '../codec/format';
import { Callbacks } from '../remote/callbacks';
import type { Launch } from '../remote/launch';
import { type Death, warnOfDeath } from '../remote/death';
import { type Owner, Remote } from '../remote/remote';
import { encodeRequest, nextId, timedOut, withCallerFrames } from '../remote/request';
import type { StartedThread } from '../remote/start-thread';
import { RemoteStream } from '../remote/streams';
import { thrownBy } from '../transport/outcome';
import { Ask, type Path, Tell } from '../transport/protocol';
import { THREAD_ALLOWS } from '../transport/thread-link';
import { Recovery } from './recovery';

/** A call that is being waited for. Code that runs during the wait may make another. */
interface Call {
  readonly id: number;
  readonly outer: Call | undefined;
  readonly callbacks: Callbacks | undefined;
  answer: Message | undefined;
  death: Death | undefined;
}

/** The call never began, because the worker had failed before it. */
const TRY_AGAIN = Symbol('try again');

export class Session implements Owner {
  private remote: Remote | undefined;
  private recovery: Recovery | undefined;
  private innermost: Call | undefined;
  /** How many of the paths the current worker knows. */
  private defined = 0;
  private readonly allows: Allow;

  /** A call names one of the `paths` by its position. The list may grow. */
  constructor(
    private readonly launch: Launch,
    private readonly paths: readonly Path[],
    private readonly timeoutPrefix: string,
    started: StartedThread | undefined,
  ) {
    this.remote = started && new Remote(launch, this, started);
    this.allows = launch.isolation === 'process' ? Allow.Hosts : THREAD_ALLOWS;
  }

  /** Sends a request and blocks for its answer. Stack traces end at the caller of `entry`. */
  request(kind: Ask, head: unknown, rest: readonly unknown[], timeout: number, entry: Function): unknown {
    const id = nextId();
    // Encoded before a worker is chosen, because a getter may stop the present one.
    const packet = encodeRequest(kind, id, head, rest, this.allows);
    try {
      for (;;) {
        const result = this.attempt(id, packet, timeout, entry);
        if (result !== TRY_AGAIN) return result;
      }
    } finally {
      packet.release();
    }
  }

  private attempt(id: number, packet: Encoder, timeout: number, entry: Function): unknown {
    const remote = this.ready();
    const deadline = deadlineAfter(timeout);
    const { isLoaded } = remote;
    const position = remote.sent + 1;
    const call: Call = {
      id,
      outer: this.innermost,
      callbacks: Callbacks.of(packet),
      answer: undefined,
      death: undefined,
    };
    const cleanup = isInterruptible() ? this.guard(call, remote) : undefined;
    let isSent = false;
    try {
      isSent = remote.send(packet);
      this.innermost = call;
      this.wait(call, remote, deadline);
    } finally {
      withdraw(cleanup);
      if (this.innermost !== call.outer) this.leave(call, remote);
    }

    const { answer, death } = call;
    if (answer !== undefined) {
      if (answer.kind === Tell.Result && answer.failure === undefined) return answer.values[0];
      if (answer.kind === Tell.Stream) return this.iterate(new RemoteStream(remote, id, call.callbacks), timeout);
      throw withCallerFrames(thrownBy(answer), entry);
    }
    if (death === undefined) throw timedOut(timeout, this.timeoutPrefix);
    const neverBegan = !isSent || (position > death.taken && packet.isIntact);
    if (neverBegan && (isLoaded || (!isSent && remote.isLoaded))) {
      warnOfDeath(death);
      return TRY_AGAIN;
    }
    if (death.isClean) return undefined;
    throw withCallerFrames(death.error, entry);
  }

  private wait(call: Call, remote: Remote, deadline: number): void {
    let left = timeLeft(deadline);
    do if (!remote.step(left)) Callbacks.runHeld();
    while (call.answer === undefined && remote.isAlive && (left = timeLeft(deadline)) > 0);
  }

  private guard(call: Call, remote: Remote): (() => void) | undefined {
    return ifInterrupted(() => this.leave(call, remote));
  }

  private iterate(stream: RemoteStream, timeout: number): Generator<unknown> {
    const pull = (...values: unknown[]): unknown => this.request(Ask.Pull, stream.id, values, timeout, pull);
    return stream.blocking(pull);
  }

  private leave(call: Call, remote: Remote): void {
    this.innermost = call.outer;
    if (call.answer === undefined && remote.isAlive) (this.recovery ??= new Recovery(remote)).abandon(call.id);
  }

  private ready(): Remote {
    if (this.recovery?.isNeeded) this.recovery.check();
    // An interruption can come between a worker's death and its burial.
    if (this.remote?.isAlive === false) this.forgetWorker();
    const remote = this.remote ?? this.start();
    for (; this.defined < this.paths.length; this.defined++)
      remote.post(Ask.Define, this.defined, this.paths[this.defined]);
    return remote;
  }

  private start(): Remote {
    stayClearOfInterruption(() => this.ready());
    return (this.remote = new Remote(this.launch, this));
  }

  private find(id: number): Call | undefined {
    let call = this.innermost;
    while (call !== undefined && call.id !== id) call = call.outer;
    return call;
  }

  hear(message: Message, remote: Remote): void {
    if (message.kind === Tell.Callback) return this.callBack(message, remote);
    const call = this.find(message.id);
    if (call !== undefined) call.answer = message;
    else if (message.kind === Tell.Stream) new RemoteStream(remote, message.id, undefined).release();
    this.recovery?.hear(message.id);
  }

  private callBack(message: Message, remote: Remote): void {
    Callbacks.answer(message, remote, (id) => (this.find(id) ?? remote.streams.get(id))?.callbacks);
  }

  private forgetWorker(): void {
    this.remote = this.recovery = undefined;
    this.defined = 0;
  }

  bury(death: Death): void {
    this.forgetWorker();
    if (this.innermost === undefined) warnOfDeath(death);
    for (let call = this.innermost; call !== undefined; call = call.outer) call.death ??= death;
  }

  terminate(): void {
    this.remote?.stop('The worker was stopped by terminate().');
  }
}
