// Programs that use real libraries print the same with their awaits deleted.
import { test } from 'node:test';
import { printsTheSame, programsIn } from '../support/differential.mjs';
import { install } from './support.mjs';

test('importSync', async (context) => {
  const cwd = await install([
    'unawait',
    'sharp',
    'shiki',
    '@electric-sql/pglite',
    'jszip',
    'postcss',
    'jose',
    'esbuild',
  ]);
  for (const [name, source] of programsIn('packages')) await context.test(name, () => printsTheSame(cwd, source));
});
