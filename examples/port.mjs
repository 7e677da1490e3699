// A worker thread that asks the main thread for things, and blocks for each answer.
import { readFile } from 'node:fs/promises';
import { isMainThread, Worker, workerData } from 'node:worker_threads';
import { SyncMessagePort } from 'unawait';

if (isMainThread) {
  const { port1, port2 } = SyncMessagePort.createChannel();
  new Worker(new URL(import.meta.url), { workerData: port2, transferList: [port2] });
  const port = new SyncMessagePort(port1);
  for await (const name of port) port.postMessage(await readFile(new URL(name, import.meta.url), 'utf8'));
} else {
  const port = new SyncMessagePort(workerData);
  port.postMessage('../package.json');
  console.log(JSON.parse(port.receiveMessage()).description);
  port.close();
}
