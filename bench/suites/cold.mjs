// What a short process sees: nothing here is warmed up.
import assert from 'node:assert/strict';
import { lintLike } from '../data.mjs';
import { compute, measureOnce } from '../measure.mjs';
import { synchronize } from './calls.mjs';

const contenders = ['unawait', 'synckit', 'make-synchronized'];

/** Times `count` calls that follow the first, and the `gap` of milliseconds before each. */
function series(name, { count, gap = 0, functionName = 'echo', values, expected = values[0], ...row }) {
  async function run(contender) {
    const synchronized = await synchronize(contender, functionName);
    assert.deepEqual(synchronized(...values), expected);
    return measureOnce(() => {
      for (let left = count; left > 0; left--) {
        if (gap > 0) compute(gap);
        synchronized(...values);
      }
    }, count);
  }
  return { name, contenders, run, ...row };
}

const first = (name, value) =>
  series(`calls 2 to 1001, ${name}`, { count: 1000, values: [value], rounds: 21, chart: 'first calls' });

/** The calls of a real plugin in one run. Sizes are bytes of JSON, and times are milliseconds. */
function like(name, count, [sent, received], gap, work) {
  const request = { file: '/project/src/view.jsx', text: '' };
  request.text = 'x'.repeat(sent - JSON.stringify(request).length);
  const [values, expected] = [[request, work, received - 2], 'y'.repeat(received - 2)];
  return series(`calls like those of ${name}`, { count, gap, functionName: 'work', values, expected, rounds: 3 });
}

export const rows = [
  first('a number', 42),
  first('a lint-like object', lintLike()),
  like('Panda', 60_000, [112, 3], 0.006, 0.12),
  like('better-tailwindcss', 5400, [309, 46], 0.42, 0.08),
  like('UnoCSS', 2900, [175, 8], 0.04, 0.27),
  like('Prettier', 200, [4200, 3800], 11, 17),
];
