import { viewOf } from './buffers';
import { decode } from './decoder';
import { encode, type Encoder } from './encoder';

/** Copies a value within this thread, except for its host objects. `inspect` sees it encoded. */
export function snapshot(value: unknown, inspect: (packet: Encoder) => void): unknown {
  const packet = encode(0, 0, value);
  inspect(packet);
  const { values, failure } = decode(packet.bytes, viewOf(packet.bytes), packet.length, undefined, packet);
  packet.release();
  if (failure) throw failure.error;
  return values[0];
}
