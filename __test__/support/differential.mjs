// Runs a program as it is, and again with its awaits deleted. Both must print the same.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { node, root } from './scenario.mjs';

export const programsIn = (folder) =>
  readdirSync(join(root, '__test__/programs', folder)).map((name) => [
    name,
    readFileSync(join(root, '__test__/programs', folder, name), 'utf8'),
  ]);

/** A program writes `await wait(...)` for a thenable that is no promise, and `import(` for what goes to the worker. */
export function withoutAwaits(source, options) {
  const header = `import { importSync as load, wait } from 'unawait'; const importSync = (name) => load(name, ${JSON.stringify(options)});`;
  // Template literals hold the source of modules, which keep their awaits.
  const edit = (code) => code.replaceAll(/\b(await|async) /g, '').replaceAll(/\bimport\(/g, 'importSync(');
  return (
    header +
    source
      .split('`')
      .map((part, index) => (index % 2 ? part : edit(part)))
      .join('`')
  );
}

export async function printsTheSame(cwd, source, options = {}) {
  writeFileSync(join(cwd, 'awaited.mjs'), `const wait = (value) => value;${source}`);
  writeFileSync(join(cwd, 'deleted.mjs'), withoutAwaits(source, options));
  const expected = await node(['awaited.mjs'], { cwd });
  assert.ok(expected.split('\n').length > 2);
  assert.equal(await node(['deleted.mjs'], { cwd }), expected);
}
