import type { Writable } from 'node:stream';
import { finishPendingWrite, keepStrings } from '../base/internals';
import { type Link, post } from '../transport/link';
import { Tell } from '../transport/protocol';

/** Sends stdout and stderr over the link, where they stay in order with each other and with results. */
export function forwardOutput(link: Link): void {
  [process.stdout, process.stderr].forEach((stream: Writable, index) => {
    const send = (chunk: string | Uint8Array, encoding: string): void => {
      // A small Buffer is a window on a pool, and all of the pool would be sent.
      if (typeof chunk !== 'string') post(link, Tell.Output, index + 1, new Uint8Array(chunk));
      else post(link, Tell.Output, index + 1, chunk, encoding === 'utf8' ? [] : [encoding]);
    };
    keepStrings(stream);
    stream._write = (chunk, encoding, done) => {
      send(chunk, encoding);
      done();
    };
    stream._writev = (chunks, done) => {
      for (const { chunk, encoding } of chunks) send(chunk, encoding);
      done();
    };
    // A preload's write waits for the caller's event loop, and would hold up every later write.
    if (stream.writableLength > 0) {
      post(link, Tell.EarlyOutput, 0);
      finishPendingWrite(stream);
    }
  });
}
