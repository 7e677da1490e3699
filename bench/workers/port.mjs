import { workerData } from 'node:worker_threads';
import { small } from '../data.mjs';

const { contender, job, count } = workerData;
const port = new (await import(contender)).SyncMessagePort(workerData.port);
for (;;) {
  const message = port.receiveMessage();
  if (job === 'echo') port.postMessage(message);
  else for (let index = 0; index < count; index++) port.postMessage(small());
}
