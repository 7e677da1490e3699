// One whole ESLint run with eslint-plugin-prettier, with and without the override. Needs the npm registry.
import assert from 'node:assert/strict';
import { cpSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { addProjectFiles, ESLINT, install } from '../../__test__/integration/support.mjs';
import { root, run } from '../../__test__/support/scenario.mjs';
import { measureOnce, median } from '../measure.mjs';

async function lint(contender) {
  const cwd = addProjectFiles(await install(ESLINT, { replaced: contender === 'unawait' ? ['synckit'] : [] }));
  for (const name of readdirSync(join(root, '__test__')).filter((file) => file.endsWith('.test.mjs'))) {
    cpSync(join(root, '__test__', name), join(cwd, 'lint', name));
  }
  const once = async () =>
    assert.equal((await run(process.execPath, ['node_modules/eslint/bin/eslint.js', 'lint'], { cwd })).status, 1);
  const walls = [];
  for (let round = 0; round < 3; round++) walls.push((await measureOnce(once)).wall);
  return { wall: median(walls) };
}

export const rows = [
  { name: "ESLint on this package's tests", contenders: ['unawait', 'synckit'], run: lint, rounds: 3 },
];
