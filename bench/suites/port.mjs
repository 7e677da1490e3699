import assert from 'node:assert/strict';
import { Worker } from 'node:worker_threads';
import { small } from '../data.mjs';
import { measure, measureOnce } from '../measure.mjs';

const contenders = ['unawait', 'sync-message-port'];
const STREAM = 300_000;

async function connect(contender, job) {
  const { SyncMessagePort } = await import(contender);
  const { port1, port2: port } = SyncMessagePort.createChannel();
  const options = { workerData: { contender, job, port, count: STREAM }, transferList: [port] };
  new Worker(new URL('../workers/port.mjs', import.meta.url), options).unref();
  return new SyncMessagePort(port1);
}

async function pingPong(contender) {
  const port = await connect(contender, 'echo');
  return measure(() => {
    port.postMessage(1);
    port.receiveMessage();
  });
}

async function stream(contender) {
  const port = await connect(contender, 'stream');
  const once = () => {
    port.postMessage('go');
    for (let index = 1; index < STREAM; index++) port.receiveMessage();
    assert.deepEqual(port.receiveMessage(), small());
  };
  once();
  return measureOnce(once, STREAM);
}

export const rows = [
  { name: 'ping-pong', contenders, run: pingPong },
  { name: 'a one-way stream of small objects', contenders, run: stream },
];
