import { encode } from '../codec/encoder';
import type { Allow, Boundary, Message, Packet } from '../codec/format';

/** An ordered two-way stream of messages. What was sent before a close is received before it. */
export interface Link {
  /** What its packets may hold. */
  readonly allows: Allow;
  /** Whether `receive` has reached the close. */
  readonly ended: boolean;
  /** Set if references cross this link. */
  boundary?: Boundary;
  /** Called after each message that is sent to another thread. */
  onSend?: () => void;
  /**
   * Sends without waiting. False if the link is closed, and the packet is then untouched. Without
   * `bell` the peer's event loop is not woken: use that only when the peer is blocked in `receive`.
   */
  send(packet: Packet, bell: boolean): boolean;
  /** The next message, if one comes within `wait` milliseconds or one slice, whichever is less. */
  receive(wait: number): Message | undefined;
  /** Sets what the event loop calls when the bell rings or the link closes. */
  listen(listener: () => void): void;
  /** Asks for the bell with the next message. False if `receive` has news already. */
  arm(): boolean;
  /** Whether the link keeps this thread alive. At first it does not. */
  keepAlive(keep: boolean): void;
  /** Throws if one of a packet's host objects could not cross this link. */
  checkHosts(hosts: readonly unknown[]): void;
  /** Closes both directions, but leaves what has arrived to be received. */
  shutDown(): void;
  /** Closes both directions and frees this end. */
  close(): void;
}

/** Encodes and sends a message. */
export function post(link: Link, kind: number, id: number, head?: unknown, rest?: unknown[], bell = true): boolean {
  const packet = encode(kind, id, head, rest, link.allows, undefined, link.boundary);
  const sent = link.send(packet, bell);
  packet.release();
  return sent;
}
