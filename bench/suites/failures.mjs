// How long after a fault the blocked caller has its error. There is no peer: the others hang.
import assert from 'node:assert/strict';
import { makeInlineFunctionSynchronized, makeSynchronized } from 'unawait';

const FAULTS = {
  'process.exit': 'process.exit(1)',
  'a throw from a timer': 'setTimeout(() => { throw new Error() }); return new Promise((r) => setTimeout(r, 1e6))',
  'a stray rejection': 'Promise.reject(new Error()); return new Promise((r) => setTimeout(r, 1e6))',
  'a promise that cannot settle': 'return new Promise(() => {})',
  'heap exhaustion, from the last allocation': 'for (const list = []; ; stamp()) list.push(Array(1000).fill(0))',
};

function run(fault) {
  const time = new Float64Array(new SharedArrayBuffer(8));
  const source = `async (time) => { const stamp = () => (time[0] = Number(process.hrtime.bigint())); stamp(); ${fault} }`;
  const fail = makeInlineFunctionSynchronized(source, { resourceLimits: { maxOldGenerationSizeMb: 64 } });
  assert.throws(() => fail(time));
  return { wall: (Number(process.hrtime.bigint()) - time[0]) / 1000 };
}

function runPreload() {
  const start = performance.now();
  assert.throws(makeSynchronized(() => {}, { execArgv: ['--import', 'data:text/javascript,process.exit(1)'] }));
  return { wall: 1000 * (performance.now() - start) };
}

export const rows = [
  ...Object.entries(FAULTS).map(([name, fault]) => ({ name, contenders: ['unawait'], run: () => run(fault) })),
  { name: 'a preload that exits, from the start of the call', contenders: ['unawait'], run: runPreload },
];
