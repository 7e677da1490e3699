import assert from 'node:assert/strict';
import { fileURLToPath } from 'node:url';
import { measure, measureOnce, median } from '../measure.mjs';

const modules = new URL('../../node_modules/', import.meta.url);
const tsc = fileURLToPath(new URL(`@typescript/typescript-${process.platform}-${process.arch}/lib/tsc`, modules));

const rpc = (size) => async (contender) => {
  const { SyncRpcChannel } = await import(
    contender === 'unawait' ? contender : new URL('typescript/dist/api/syncChannel.js', modules)
  );
  const [channel, bytes] = [new SyncRpcChannel(tsc, ['--api']), Buffer.alloc(size, 'x')];
  assert.ok(bytes.equals(channel.requestBinarySync('echo', bytes)));
  return measure(() => channel.requestBinarySync('echo', bytes));
};

async function firstOutput(contender) {
  const { SyncChildProcess } = await import(contender);
  const walls = [];
  for (let round = 0; round < 9; round++) {
    const child = { process: undefined };
    const start = () => {
      child.process = new SyncChildProcess('sh', ['-c', 'echo ready; read line']);
      assert.equal(child.process.next().value.type, 'stdout');
    };
    walls.push((await measureOnce(start)).wall);
    child.process.kill();
    while (!child.process.next().done);
  }
  return { wall: median(walls) };
}

async function roundTrip(contender) {
  const cat = new (await import(contender)).SyncChildProcess('cat');
  return measure(() => {
    cat.stdin.write(Buffer.alloc(16, 'x'));
    cat.next();
  });
}

async function isolated(contender) {
  const echo = (await import('unawait')).makeSynchronized(async (value) => value, {
    isolation: contender === 'unawait' ? 'process' : 'thread',
  });
  return measure(() => echo(42));
}

export const rows = [
  { name: 'tsc --api, a small request', contenders: ['unawait', "TypeScript's channel"], run: rpc(16) },
  { name: 'tsc --api, 1 MiB', contenders: ['unawait', "TypeScript's channel"], run: rpc(2 ** 20) },
  { name: 'construction to first output', contenders: ['unawait', 'sync-child-process'], run: firstOutput },
  { name: 'a small round trip through cat', contenders: ['unawait', 'sync-child-process'], run: roundTrip },
  { name: "a number, with isolation: 'process'", contenders: ['unawait', '(in a thread)'], run: isolated },
];
