// How time and memory grow. `mb` is growth of the resident set: its peak for a large value, and what
// remains after a warm-up for repetition.
import { makeSynchronized, terminate } from 'unawait';
import { tree } from '../data.mjs';
import { measure, measureOnce } from '../measure.mjs';

const repeatedEcho = makeSynchronized(async (value) => value);

function large(name, make) {
  async function run(contender) {
    const [echo, value] = [(await import(contender)).makeSynchronized(async (given) => given), make()];
    echo(0);
    const before = process.memoryUsage.rss();
    echo(value);
    const mb = Math.max(0, process.resourceUsage().maxRSS * 1024 - before) / 1e6;
    return { wall: measure(() => echo(value), { ms: 300 }).wall, mb };
  }
  return { name, contenders: ['unawait', 'make-synchronized'], run, rounds: 1 };
}

function repeated(name, count, job) {
  async function run() {
    await job(count / 10);
    globalThis.gc();
    const before = process.memoryUsage.rss();
    const result = await measureOnce(() => job(count), count);
    globalThis.gc();
    return { ...result, mb: (process.memoryUsage.rss() - before) / 1e6 };
  }
  return { name, contenders: ['unawait'], run, flags: ['--expose-gc'], rounds: 1 };
}

export const rows = [
  ...[1, 10, 100].map((size) => large(`${size} MiB of bytes`, () => new Uint8Array(size * 2 ** 20).fill(1))),
  ...[1, 10, 100].map((size) => large(`a string of ${size} MiB`, () => Buffer.alloc(size * 2 ** 20, 'x').toString())),
  ...[1e3, 1e4, 1e5, 1e6].map((count) => large(`${count.toLocaleString('en-US')} nodes`, () => tree(count))),
  repeated('10 million calls', 1e7, (count) => {
    for (let index = 0; index < count; index++) repeatedEcho(index);
  }),
  repeated('1000 starts and stops', 1000, async (count) => {
    for (let index = 0; index < count; index++) {
      repeatedEcho(index);
      terminate(repeatedEcho);
      await new Promise(setImmediate);
    }
  }),
];
