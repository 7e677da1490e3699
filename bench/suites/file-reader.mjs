import { measure, measureAsync } from '../measure.mjs';
import { synchronize } from './calls.mjs';

async function text(contender) {
  const blob = new Blob(['x'.repeat(1024)]);
  const reader = contender === 'unawait' && new (await import('unawait')).FileReaderSync();
  const read = reader ? (value) => reader.readAsText(value) : await synchronize(contender, 'text');
  return measure(() => read(blob));
}

/** `mb` is how far one read raises the peak memory of the process. */
const large = (parts) => async (contender) => {
  const reader = new (await import('unawait')).FileReaderSync();
  const read = (value) => (contender === 'unawait' ? reader.readAsArrayBuffer(value) : value.arrayBuffer());
  await read(new Blob(['warm']));
  const source = new Uint8Array(2 ** 26 / parts).fill(1);
  const blob = new Blob(Array(parts).fill(source));
  const before = process.memoryUsage.rss();
  await read(blob);
  const mb = (process.resourceUsage().maxRSS * 1024 - before) / 1e6;
  return { ...(await measureAsync(() => read(blob))), mb: source.length && mb };
};

const contenders = ['unawait', 'await blob.arrayBuffer()'];

export const rows = [
  { name: 'text of 1 KiB', contenders: ['unawait', 'make-synchronized'], run: text },
  { name: '64 MiB in one part', contenders, run: large(1) },
  { name: '64 MiB in 1024 parts', contenders, run: large(1024) },
];
