/* Messages that wait outside the encoder that made them. */
import type { TransferListItem } from 'node:worker_threads';
import { native } from '../base/native';
import { wrap } from '../codec/buffers';
import type { Packet } from '../codec/format';
import { explainUnsendable } from '../remote/request';

function packetOf(
  buffer: ArrayBuffer,
  length: number,
  hosts: readonly unknown[],
  transfers: readonly object[],
): Packet {
  return { bytes: wrap(buffer), length, hosts, transfers, texts: [], takeBytes: () => buffer };
}

export function copyOf(bytes: Uint8Array, length: number): Packet {
  return packetOf(new Uint8Array(bytes.subarray(0, length)).buffer, length, [], []);
}

/**
 * Takes over a packet that the queue cannot carry, or gives `undefined` for one that it can. What is
 * to be moved is moved now, and what cannot be cloned is refused now, as if the packet were sent.
 */
export function hold(packet: Packet): Packet | undefined {
  const { length, hosts, transfers } = packet;
  if (length <= native.FRAME_BYTES && hosts.length + transfers.length === 0) return undefined;
  try {
    const beside = structuredClone({ hosts, transfers }, { transfer: transfers as TransferListItem[] });
    return packetOf(packet.takeBytes(), length, beside.hosts, beside.transfers);
  } catch (error) {
    throw explainUnsendable(error);
  }
}
