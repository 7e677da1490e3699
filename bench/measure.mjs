import { readFileSync } from 'node:fs';

const quantile = (list, share) => Float64Array.from(list).sort()[Math.floor((list.length - 1) * share)];
export const median = (list) => quantile(list, 0.5);

const cell = new Int32Array(new SharedArrayBuffer(4));
export const sleep = (ms) => Atomics.wait(cell, 0, 0, ms);

/** Keeps the thread busy, and returns for how long. */
export function compute(ms) {
  const start = performance.now();
  let spent;
  while ((spent = performance.now() - start) < ms);
  return spent;
}

export function cpuMicroseconds() {
  const { user, system } = process.cpuUsage();
  return user + system;
}

/** Returns a function that gives the share of CPU time that a hypervisor has withheld since. Only Linux tells. */
export function watchSteal() {
  if (process.platform !== 'linux') return () => 0;
  const ticks = () => readFileSync('/proc/stat', 'latin1').split(/\s+/, 9).slice(1).map(Number);
  const before = ticks();
  return () => {
    const spent = ticks().map((count, index) => count - before[index]);
    return spent.at(-1) / (spent.reduce((sum, count) => sum + count) || 1);
  };
}

/** Collects the duration of each operation for `ms` milliseconds, and at least three. */
class Samples {
  times = new Float64Array(2_000_000).fill(0);
  count = 0;
  total = 0;

  start(ms) {
    this.count = this.total = 0;
    this.cpu = cpuMicroseconds();
    this.end = performance.now() + ms;
  }

  /** Records an operation, and says whether to go on. */
  add(start) {
    const now = performance.now();
    this.total += this.times[this.count++] = now - start;
    return (now < this.end || this.count < 3) && this.count < this.times.length;
  }

  /** Wall time is the mean, so garbage collection and slow operations count. CPU is the whole process's. */
  result() {
    const cpu = (cpuMicroseconds() - this.cpu) / this.count;
    return {
      wall: (1000 * this.total) / this.count,
      p99: 1000 * quantile(this.times.subarray(0, this.count), 0.99),
      cpu,
    };
  }
}

/** Times `operation` after a warm-up of the same length. The `gap` before each, spent computing or `asleep`, is not counted. */
export function measure(operation, { ms = 600, gap = 0, asleep = false } = {}) {
  const samples = new Samples();
  for (let pass = 0; pass < 2; pass++) {
    samples.start(ms);
    for (let more = true; more;) {
      if (asleep) sleep(gap);
      else if (gap) samples.cpu += 1000 * compute(gap);
      const start = performance.now();
      operation();
      more = samples.add(start);
    }
  }
  return samples.result();
}

export async function measureAsync(operation, { ms = 600 } = {}) {
  const samples = new Samples();
  for (let pass = 0; pass < 2; pass++) {
    samples.start(ms);
    for (let more = true; more;) {
      const start = performance.now();
      await operation();
      more = samples.add(start);
    }
  }
  return samples.result();
}

/** Times one run of `job`, which does `count` operations. */
export async function measureOnce(job, count = 1) {
  const [start, cpu] = [performance.now(), cpuMicroseconds()];
  await job();
  return { wall: (1000 * (performance.now() - start)) / count, cpu: (cpuMicroseconds() - cpu) / count };
}
