import { workerData } from 'node:worker_threads';
import { PipeReader } from 'unawait';

const [reader, into] = [new PipeReader(workerData), new Uint8Array(2 ** 16)];
while (reader.read(into) > 0);
