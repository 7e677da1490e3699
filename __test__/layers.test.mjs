// The table in docs/architecture.md, enforced.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { root } from './support/scenario.mjs';

/** Each may import from the layers before its own. */
const LAYERS = [
  ['base'],
  ['codec'],
  ['transport'],
  ['remote', 'worker'],
  ['calls', 'pool', 'port', 'pipe', 'shared', 'process'],
  ['synckit', 'file-reader'],
  ['net'],
];

test('imports point down the layers', () => {
  const source = join(root, 'src/js');
  const layerOf = (folder) => LAYERS.findIndex((layer) => layer.includes(folder));
  const folders = readdirSync(source).filter((name) => !name.endsWith('.ts'));
  assert.deepEqual(folders.sort(), LAYERS.flat().sort());
  const imports = folders.flatMap((folder) =>
    readdirSync(join(source, folder)).flatMap((file) =>
      [...readFileSync(join(source, folder, file), 'utf8').matchAll(/ from '\.\.\/([\w-]+)/g)].map(([, target]) => ({
        file: `${folder}/${file}`,
        target,
        isDown: layerOf(target) >= 0 && layerOf(target) < layerOf(folder),
      })),
    ),
  );
  assert.ok(imports.length > 100);
  assert.deepEqual(
    imports.filter(({ isDown }) => !isDown),
    [],
  );
});
