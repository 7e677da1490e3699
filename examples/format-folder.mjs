// Synchronous code that uses every core: checks the formatting of a folder with mapSync.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Pool } from 'unawait';

const pool = new Pool(async (filepath) => {
  const prettier = await import('prettier');
  const source = require('node:fs').readFileSync(filepath, 'utf8');
  return source === (await prettier.format(source, { ...(await prettier.resolveConfig(filepath)), filepath }));
});

const folder = fileURLToPath(new URL('../src/js/codec', import.meta.url));
const files = readdirSync(folder).map((name) => join(folder, name));
const results = pool.mapSync('default', files);
console.log(
  `${results.filter(Boolean).length} of ${files.length} files are formatted, by ${pool.stats().workers} workers.`,
);
