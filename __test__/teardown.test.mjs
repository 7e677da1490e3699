import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { setTimeout as pause } from 'node:timers/promises';
import { makeSynchronized, terminate } from 'unawait';
import { linuxOnly, scenario, until } from './support/scenario.mjs';
import { inThread } from './support/threads.mjs';
import { seeded } from './support/values.mjs';

const resources = () => ['task', 'fd'].map((kind) => readdirSync(`/proc/self/${kind}`).length).join();

scenario(
  'workers that alone load the addon can be terminated at any moment',
  async () => {
    await once(
      inThread(() => require('node:fs').stat('.', () => console.error())),
      'exit',
    );
    const [random, before] = [seeded(4), resources()];
    for (let round = 0; round < 50; round++) {
      const worker = inThread(({ makeSynchronized }) => {
        const echo = makeSynchronized(async (value) => value);
        for (let size = 1; ; size = (size * 31) % 300_007) echo('x'.repeat(size));
      });
      await pause(random(140));
      assert.equal(typeof (await worker.terminate()), 'number');
    }
    await until(() => resources() === before);
  },
  { skip: linuxOnly },
);

scenario(
  '1000 starts and stops leave no thread, descriptor or buffer',
  async () => {
    const echo = makeSynchronized(async (value) => value);
    process.on('warning', assert.fail);
    await once(
      inThread(() => {}),
      'exit',
    );
    const before = resources();
    for (let round = 0; round < 1000; round++) {
      assert.equal(echo(round), round);
      terminate(echo);
      if (round % 10 === 0) await pause(0);
    }
    // One leaked channel for each round would be 500 MB.
    await until(() => (globalThis.gc(), resources() === before && process.memoryUsage().arrayBuffers < 5e6));
  },
  { skip: linuxOnly, flags: ['--expose-gc'], deadline: 300_000 },
);
