/* The caller's side of one worker, from its start to its end. */
import { syncError } from '../base/errors';
import { deadlineAfter, setTimeout, timeLeft } from '../base/time';
import type { Message, Packet } from '../codec/format';
import { rebuildThrown, type Thrown } from '../codec/thrown';
import { type Link, post } from '../transport/link';
import { Ask, Tell } from '../transport/protocol';
import { type Death, emitWarnings } from './death';
import type { Host, Launch } from './launch';
import { Process } from './process';
import { explainUnsendable } from './request';
import { type StartedThread, startThread } from './start-thread';
import type { RemoteStream } from './streams';
import { Thread } from './thread';

export interface Owner {
  /** Gets each message that is not about the worker itself. */
  hear(message: Message, remote: Remote): void;
  bury(death: Death, remote: Remote): void;
}

const DRAIN_MS = 20;
const LAST_DRAIN_MS = 2000;

const living = new Set<Remote>();

/** What workers wrote, or died of, since the event loop last turned. */
function hearLastNews(): void {
  for (const remote of living) {
    remote.drain(LAST_DRAIN_MS);
    remote.post(Ask.Rest, 0);
  }
  emitWarnings();
}

export class Remote {
  readonly link: Link;
  isLoaded = false;
  /** How many messages were sent. */
  sent = 0;
  /** The streams that are open in this worker. */
  readonly streams = new Map<number, RemoteStream>();
  private readonly host: Host;
  private death: Death | undefined;

  constructor(
    launch: Launch,
    private readonly owner: Owner,
    started?: StartedThread,
  ) {
    this.host = launch.isolation === 'process' ? new Process(launch) : new Thread(started ?? startThread(launch));
    this.link = this.host.link;
    try {
      this.post(Ask.Setup, 0, launch.setup, [launch.globals]);
    } catch (error) {
      this.host.stop();
      throw error;
    }
    if (living.size === 0) process.on('exit', hearLastNews);
    living.add(this);
    this.link.listen(() => this.drain());
    this.link.arm();
  }

  get isAlive(): boolean {
    return this.death === undefined;
  }

  send(packet: Packet): boolean {
    try {
      const isSent = this.link.send(packet, true);
      if (isSent) this.sent++;
      return isSent;
    } catch (error) {
      throw explainUnsendable(error);
    }
  }

  post(kind: Ask, id: number, head?: unknown, rest?: unknown[]): void {
    if (post(this.link, kind, id, head, rest)) this.sent++;
  }

  /** Handles the next message, if one comes within `wait` milliseconds or one slice. */
  step(wait: number): boolean {
    const message = this.link.receive(wait);
    if (message !== undefined) this.dispatch(message);
    else if (this.link.ended) this.noticeEnd();
    return message !== undefined;
  }

  /**
   * Handles what has arrived, and leaves the bell armed. A worker may write faster than we can read,
   * so after `limit` milliseconds the rest is left to the event loop.
   */
  drain(limit = DRAIN_MS): void {
    const deadline = deadlineAfter(limit);
    for (let count = 1; this.isAlive; count++) {
      if (!this.step(0) && this.link.arm()) return;
      if (count % 64 === 0 && timeLeft(deadline) === 0) return void setTimeout(() => this.drain(), 0).unref();
    }
  }

  /** Stops the worker, after hearing all that it has said. */
  stop(reason: string): void {
    this.link.shutDown();
    while (this.isAlive && !this.link.ended) {
      const message = this.link.receive(1);
      if (message !== undefined) this.dispatch(message);
    }
    this.end({ error: syncError('ERR_SYNC_WORKER_EXITED', reason), isClean: false, wasStopped: true, taken: Infinity });
  }

  private dispatch(message: Message): void {
    switch (message.kind as Tell) {
      case Tell.Output: {
        const [chunk, encoding] = message.values as [string | Uint8Array, BufferEncoding | undefined];
        const stream = message.id === 1 ? process.stdout : process.stderr;
        if (typeof chunk !== 'string') stream.write(Buffer.from(chunk.buffer));
        else if (encoding) stream.write(chunk, encoding);
        else stream.write(chunk);
        return;
      }
      case Tell.EarlyOutput:
        return this.host.catchUp();
      case Tell.Loaded:
        this.isLoaded = true;
        return this.owner.hear(message, this);
      case Tell.Dying:
        return this.hearLastWords(message);
      default:
        return this.owner.hear(message, this);
    }
  }

  private hearLastWords({ values, failure }: Message): void {
    const [exitCode, taken = Infinity, thrown] = values as [number, number?, Thrown?];
    const when = this.isLoaded ? '' : ' while its module was loading';
    const error = thrown
      ? rebuildThrown(thrown)
      : (failure?.error ??
        syncError('ERR_SYNC_WORKER_EXITED', `The worker exited with code ${exitCode}${when}.`, { exitCode }));
    this.end({ error, isClean: !thrown && exitCode === 0 && this.isLoaded, wasStopped: false, taken });
  }

  private noticeEnd(): void {
    if (this.isAlive) this.end({ error: this.host.explain(), isClean: false, wasStopped: false, taken: Infinity });
  }

  private end(death: Death): void {
    if (!this.isAlive) return;
    this.death = death;
    living.delete(this);
    if (living.size === 0) process.off('exit', hearLastNews);
    this.host.stop();
    this.owner.bury(death, this);
  }
}
