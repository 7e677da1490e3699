// Blocking reads and writes between two threads, as a WASI host needs them for standard input.
import { isMainThread, Worker, workerData } from 'node:worker_threads';
import { createPipe, PipeReader, PipeWriter } from 'unawait';

if (isMainThread) {
  const buffer = createPipe({ capacity: 64 });
  new Worker(new URL(import.meta.url), { workerData: buffer });
  const writer = new PipeWriter(buffer);
  writer.write(Buffer.from('a line\n'.repeat(1000)));
  writer.close();
} else {
  const [reader, chunk] = [new PipeReader(workerData), Buffer.alloc(100)];
  let total = 0;
  for (let count; (count = reader.read(chunk)) > 0;) total += count;
  console.log(`Read ${total} bytes through a pipe of 64.`);
}
