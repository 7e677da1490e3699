// Runs the JS tests on the Node that runs this file. Arguments select files by part of their name.
import { readdirSync } from 'node:fs';
import { root, run } from './run.mjs';

const parts = process.argv.slice(2);
const files = readdirSync(`${root}/__test__`)
  .filter((name) => name.endsWith('.test.mjs') && (parts.length === 0 || parts.some((part) => name.includes(part))))
  .map((name) => `__test__/${name}`);
run(process.execPath, ['--test', '--test-reporter=spec', '--test-concurrency=2', ...files], { stdio: 'inherit' });
