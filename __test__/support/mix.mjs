// A seeded mix of calls, pools, ports, callbacks, kills and withTimeout. Every result is checked.
import assert from 'node:assert/strict';
import { AsyncResource } from 'node:async_hooks';
import { setImmediate as turn } from 'node:timers/promises';
import { callback, makeSynchronized, Mutex, Pool, SyncMessagePort, terminate, withTimeout } from 'unawait';
import { inThread } from './threads.mjs';

async function work({ tag, padding, back, how }) {
  if (how === 'exit') process.exit(1);
  if (how === 'slow') await new Promise((resolve) => setTimeout(resolve, 15));
  return [back ? await back(tag) : tag, padding];
}

function echoPort({ SyncMessagePort }, { port }) {
  const own = new SyncMessagePort(port);
  for (const message of own) own.postMessage(message);
}

const EXPECTED = ['ERR_SYNC_TIMEOUT', 'ERR_SYNC_WORKER_EXITED', 'ERR_SYNC_CLOSED'];

/** Takes `steps` random steps, and gives the counts of their outcomes. */
export async function mix(random, isolation, steps) {
  const [call, pool, mutex] = [
    makeSynchronized(work, { isolation }),
    new Pool(work, { isolation, maxWorkers: 2 }),
    new Mutex(),
  ];
  const { port1, port2 } = SyncMessagePort.createChannel();
  const port = new SyncMessagePort(port1);
  inThread(echoPort, { port: port2 });
  const tally = { checked: 0, wrong: 0, failed: 0, interrupted: 0 };
  const pending = [];
  let tag = 0;

  const check = (input, [echoed, padding]) =>
    tally[echoed === input.tag && padding.length === input.padding.length ? 'checked' : 'wrong']++;
  function expectFailure(error) {
    if (!EXPECTED.includes(error.code)) throw error;
    tally.failed++;
  }
  const input = (depth) => ({
    tag: ++tag,
    padding: random(8) ? '' : random.pick(['x'.repeat(200_000), new Uint8Array(3e6)]),
    back: depth > 0 && !random(4) ? callback((value) => (step(depth - 1), value)) : undefined,
    how: random(400) ? random.pick([...Array(30).fill(undefined), 'slow']) : 'exit',
  });
  const actions = [
    (one) => check(one, call(one)),
    (one) => check(one, pool.runSync('default', [one])),
    (one, other = input(0)) =>
      pool.mapSync('default', [one, other]).forEach((result, index) => check([one, other][index], result)),
    (one) => pending.push(pool.run('default', [one]).then((result) => check(one, result), expectFailure)),
    ({ tag, padding }) => {
      port.postMessage([tag, padding]);
      // The echoes of interrupted steps come first.
      let echo;
      while ((echo = port.receiveMessage())[0] < tag);
      check({ tag, padding }, echo);
    },
  ];
  function step(depth) {
    try {
      if (!random(500)) terminate(call);
      random.pick(actions)(input(depth));
    } catch (error) {
      expectFailure(error);
    }
  }
  function forEver() {
    for (;;) step(2);
  }

  for (let count = 0; count < steps; count++) {
    if (random(10)) step(2);
    else {
      const body = random.pick([forEver, AsyncResource.bind(forEver), () => mutex.withLock(forEver)]);
      assert.throws(withTimeout(body, random.pick([1, 5, 30, 60]) + random(5)), { code: 'ERR_SYNC_TIMEOUT' });
      tally.interrupted++;
    }
    if (!random(20)) await (random(2) ? turn() : Promise.all(pending.splice(0)));
  }
  await Promise.all(pending);
  assert.deepEqual(
    [call({ tag })[0], pool.runSync('default', [{ tag }])[0], mutex.tryLock(), tally.wrong],
    [tag, tag, true, 0],
  );
  port.close();
  await pool.close();
  return tally;
}
