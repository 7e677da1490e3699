/* Blocking calls to one module or inline function, whose worker is started and replaced as needed. */
import { deadlineAfter, timeLeft } from '../base/time';
import type { Encoder } from '../codec/encoder';
import type { Message } from '../codec/format';
import type { Launch } from '../remote/launch';
import { type Death, type Owner, Remote, warnOfDeath } from '../remote/remote';
import { encodeRequest, explainUnsendable, nextId, thrownBy, timedOut, withCallerFrames } from '../remote/request';
import { Ask, type Path, Tell } from '../transport/protocol';
import { Recovery } from './recovery';

/** A call that is being waited for. Code that runs during the wait may make another. */
interface Call {
  readonly id: number;
  readonly outer: Call | undefined;
  answer: Message | undefined;
  death: Death | undefined;
}

/** The call never began, because the worker had failed before it. */
const TRY_AGAIN = Symbol('try again');

export class Session implements Owner {
  private remote: Remote | undefined;
  private recovery: Recovery | undefined;
  private innermost: Call | undefined;
  private readonly paths: Path[] = [];
  /** How many of the paths the current worker knows. */
  private defined = 0;

  constructor(
    private readonly launch: Launch,
    private readonly timeoutPrefix = '',
  ) {}

  /** Gives a path a short name, to call it by. */
  name(path: Path): number {
    return this.paths.push(path) - 1;
  }

  /** Sends a request and blocks for its answer. Stack traces end at the caller of `entry`. */
  request(kind: Ask, head: unknown, rest: readonly unknown[], timeout: number, entry: Function): unknown {
    const id = nextId();
    // Encoded before a worker is chosen, because a getter may stop the present one.
    const packet = encodeRequest(kind, id, head, rest);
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
    let isSent;
    try {
      isSent = remote.send(packet);
    } catch (error) {
      throw explainUnsendable(error);
    }
    const position = remote.sent;
    const call: Call = { id, outer: this.innermost, answer: undefined, death: undefined };
    this.wait(call, remote, deadline);

    const { answer, death } = call;
    if (answer !== undefined) {
      if (answer.kind === Tell.Result && answer.failure === undefined) return answer.values[0];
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
    this.innermost = call;
    try {
      let left = timeLeft(deadline);
      do remote.step(left);
      while (call.answer === undefined && call.death === undefined && (left = timeLeft(deadline)) > 0);
    } finally {
      this.leave(call, remote);
    }
  }

  private leave(call: Call, remote: Remote): void {
    this.innermost = call.outer;
    if (call.answer === undefined && remote.isAlive) (this.recovery ??= new Recovery(remote)).abandon(call.id);
  }

  private ready(): Remote {
    if (this.recovery?.isNeeded) this.recovery.check();
    const remote = (this.remote ??= new Remote(this.launch, this));
    for (; this.defined < this.paths.length; this.defined++)
      remote.post(Ask.Define, this.defined, this.paths[this.defined]);
    return remote;
  }

  hear(message: Message): void {
    let call = this.innermost;
    while (call !== undefined && call.id !== message.id) call = call.outer;
    if (call !== undefined) call.answer = message;
    this.recovery?.hear(message.id);
  }

  bury(death: Death): void {
    this.remote = this.recovery = undefined;
    this.defined = 0;
    if (this.innermost === undefined) warnOfDeath(death);
    for (let call = this.innermost; call !== undefined; call = call.outer) call.death ??= death;
  }

  terminate(): void {
    this.remote?.stop('The worker was stopped by terminate().');
  }
}
