import { Worker } from 'node:worker_threads';

/** Runs `body(unawait, data)` in a worker of the user's own. Ports in `data` are transferred. */
export function inThread(body, data = {}) {
  const source = `(${body})(require('unawait'), require('node:worker_threads').workerData)`;
  const transferList = Object.values(data).filter((value) => value instanceof MessagePort);
  return new Worker(source, { eval: true, workerData: data, transferList });
}
