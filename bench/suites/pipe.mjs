import { Worker } from 'node:worker_threads';
import { measure } from '../measure.mjs';

const CHUNK = 2 ** 16;

async function run(contender) {
  const chunk = new Uint8Array(CHUNK).fill(1);
  if (contender === 'memcpy') {
    // One thread, into a buffer the size of the pipe's.
    const target = new Uint8Array(2 ** 20);
    let at = 0;
    return measure(() => target.set(chunk, (at = (at + CHUNK) % target.length)));
  }
  const { createPipe, PipeWriter } = await import('unawait');
  const buffer = createPipe();
  new Worker(new URL('../workers/pipe.mjs', import.meta.url), { workerData: buffer }).unref();
  const writer = new PipeWriter(buffer);
  return measure(() => writer.write(chunk));
}

export const rows = [{ name: 'a 64 KiB write, read by another thread', contenders: ['unawait', 'memcpy'], run }];
