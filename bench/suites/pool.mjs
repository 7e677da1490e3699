import assert from 'node:assert/strict';
import { fileURLToPath } from 'node:url';
import { measureOnce } from '../measure.mjs';
import { crunch } from '../workers/functions.mjs';

const functions = new URL('../workers/functions.mjs', import.meta.url);
const contenders = ['unawait', 'piscina', 'tinypool', 'poolifier'];
const HEAVY = 5_000_000;

/** A pool of two workers, as a function that runs one task. */
async function open(contender) {
  const library = await import(contender);
  if (contender === 'unawait') {
    const pool = new library.Pool(functions, { minWorkers: 2, maxWorkers: 2 });
    return (rounds) => pool.run('crunch', [rounds]);
  }
  if (contender === 'poolifier') {
    const pool = new library.FixedThreadPool(2, fileURLToPath(new URL('poolifier.mjs', functions)));
    return (rounds) => pool.execute(rounds);
  }
  const pool = new library.default({ filename: functions.href, name: 'crunch', minThreads: 2, maxThreads: 2 });
  return (rounds) => pool.run(rounds);
}

/** `mb` is how far the burst raises the peak memory of the process. */
const burst = (count, rounds) => async (contender) => {
  const run = await open(contender);
  const all = (length, size) => Promise.all(Array.from({ length }, () => run(size)));
  await all(20, HEAVY);
  await all(5000, 1);
  const before = process.memoryUsage.rss();
  let results;
  const timing = await measureOnce(async () => (results = await all(count, rounds)), count);
  const mb = Math.max(0, process.resourceUsage().maxRSS * 1024 - before) / 1e6;
  assert.deepEqual([results.length, ...new Set(results)], [count, crunch(rounds)]);
  return { ...timing, mb };
};

async function mapSync(contender) {
  const size = contender === 'two workers' ? 2 : 1;
  const pool = new (await import('unawait')).Pool(functions, { minWorkers: size, maxWorkers: size });
  pool.mapSync('crunch', Array(30).fill(HEAVY));
  return measureOnce(() => pool.mapSync('crunch', Array(200).fill(HEAVY)), 200);
}

export const rows = [
  { name: 'a burst of 20,000 tiny tasks', contenders, run: burst(20_000, 10) },
  { name: 'a burst of 200,000', contenders: ['unawait'], run: burst(200_000, 10) },
  { name: '200 CPU-bound tasks', contenders, run: burst(200, HEAVY) },
  { name: 'mapSync, CPU-bound', contenders: ['two workers', 'one worker'], run: mapSync },
];
