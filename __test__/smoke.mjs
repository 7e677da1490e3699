// The three core exports, on any runtime: `bun __test__/smoke.mjs`, `deno run -A __test__/smoke.mjs`.
import assert from 'node:assert/strict';
import { Worker } from 'node:worker_threads';
import { FileReaderSync, makeSynchronized, SyncMessagePort } from '../index.mjs';

const echo = makeSynchronized(async (value) => value);
for (const value of [1, { text: 'é€', map: new Map([[1, [2n]]]) }, 'x'.repeat(2 ** 20), new Uint8Array(2 ** 18)]) {
  assert.deepEqual(echo(value), value);
}
assert.throws(
  makeSynchronized(() => Promise.reject(new RangeError('thrown'))),
  RangeError,
);
assert.equal(makeSynchronized(new URL('fixtures/exports.mjs', import.meta.url))(2), 4);

const { port1, port2 } = SyncMessagePort.createChannel();
new Worker(new URL('fixtures/echo-port.mjs', import.meta.url), { workerData: port2, transferList: [port2] });
const port = new SyncMessagePort(port1);
for (const value of ['small', 'x'.repeat(2 ** 18)]) {
  port.postMessage(value);
  assert.equal(port.receiveMessage(), value);
}
port.close();

assert.equal(new FileReaderSync().readAsText(new Blob([Uint8Array.of(0x80), '!']), 'latin1'), '€!');
console.log('smoke: 1 passed, 0 failed');
